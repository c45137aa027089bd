"""The service as real processes, and its results held against an undisturbed engine's."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager

import msgspec
import numpy as np
import pytest
import urllib3

from pipedrift.notation.times import rfc3339
from pipedrift.service.publishing import native_messages
from pipedrift.service.routing import frames
from tests.support.environment import PIPEDRIFT, ROOT
from tests.support.forking import ForkedProcess
from tests.support.influxdb import Database, InfluxServer
from tests.support.kafka import Kafka
from tests.support.processes import wait_for
from tests.support.records import toml_text
from tests.support.relay import Relay


class Worker:
    def __init__(self, config, log, *flags, program=PIPEDRIFT, command="run"):
        self.log, words = log, [*program, command, str(config), *map(str, flags)]
        with log.open("w") as output:
            # A benchmark measures a process's start and its memory, so it gets a fresh one.
            if words[:2] == [sys.executable, "-m"] and "PYTEST_CURRENT_TEST" in os.environ:
                self.process = ForkedProcess(words[2], words[3:], log, ROOT)
            else:
                self.process = subprocess.Popen(words, stdout=output, stderr=output, cwd=ROOT)

    def said(self, pattern, seconds=90):
        def found():
            text, ended = self.log.read_text(), self.process.poll() is not None
            matches = re.findall(pattern, text)
            assert matches or not ended, text
            return matches

        return wait_for(found, f"{pattern!r} in {self.log}", seconds)

    @property
    def url(self):
        return self.said(r"Serving (http://\S+)/")[0]

    def get(self, path, **options):
        assert self.process.poll() is None, self.log.read_text()
        return urllib3.request("GET", self.url + path, retries=False, **options)

    def metric(self, prefix):
        lines = self.get("/metrics").data.decode().splitlines()
        return sum(float(x.split()[-1]) for x in lines if x.startswith(f"pipedrift_{prefix}"))

    def stop(self):
        self.process.terminate()
        assert self.process.wait(40) == 0, self.log.read_text()
        assert "Traceback" not in self.log.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Site:
    """A fleet, a broker, a database, and the workers that a test starts on them."""

    def __init__(self, directory, fleet, kafka, database, partitions=4):
        self.directory, self.fleet, self.kafka, self.database = directory, fleet, kafka, database
        self.workers, self.patience = [], 60 + len(fleet.readings) / 5000
        self.program = PIPEDRIFT
        kafka.create(partitions)
        self.tables = {
            "section": list(fleet.tables),
            "kafka": {
                "bootstrap_servers": kafka.address,
                "prefix": kafka.prefix,
                "source": [{"topic": kafka.topic}],
                "partitions": 4,
                "checkpoint_interval": "1 s",
            },
            "influxdb": database.table(),
            "http": {"port": 0},
        }

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.kill()

    def config(self, **kafka):
        path = self.directory / f"pipedrift-{len(list(self.directory.glob('*.toml')))}.toml"
        path.write_text(toml_text(self.tables | {"kafka": self.tables["kafka"] | kafka}), "utf-8")
        return path

    def messages(self, readings=None, per_message=50):
        readings = self.fleet.readings if readings is None else readings
        return list(native_messages(self.fleet.settings.tags, readings, per_message))

    def start(self, *flags, **kafka):
        log = self.directory / f"worker-{len(self.workers)}.log"
        self.workers.append(Worker(self.config(**kafka), log, *flags, program=self.program))
        return self.workers[-1]

    def run_until_idle(self, *flags, status=0, **kafka):
        """Returns all that it printed."""
        worker = self.start("--until-idle", *flags, **kafka)
        try:
            worker.process.wait(self.patience)
        except subprocess.TimeoutExpired:
            worker.kill()
        text = worker.log.read_text()
        assert worker.process.returncode == status, text
        assert "Traceback" not in text, text
        return text

    def wait_for_takeover(self, survivor, source_partitions=4):
        """In both groups. Tansu never replaces a leader that goes in the middle of a rebalance."""
        everyone = len(self.fleet.tables)
        wait_for(lambda: survivor.metric("sections") == everyone, "every section", 240)
        wait_for(
            lambda: int(survivor.said(r"Routing (\d+)")[-1]) == source_partitions,
            "all source partitions",
            240,
        )

    def topic(self, kind):
        return self.kafka.read(f"{self.kafka.prefix}.{kind}")

    def assert_every_reading_was_routed(self):
        """Results alone may hide a reading that was skipped. Work that is repeated counts once."""
        rows = np.concatenate([frames.decode(each.value).rows for each in self.topic("routed")])
        routed = set(zip(rows["tag"].tolist(), rows["time"].tolist(), strict=True))
        assert len(routed) == len(self.fleet.readings)

    def assert_as_undisturbed(self, expected=None, but=lambda kind, row: False):
        """The same samples, estimates and alerts: none missing, none extra, all values equal.

        Rows that `but` picks are left out on both sides.
        """
        expected = expected or self.fleet.expected()
        assert expected.estimates
        for kind in ("sample", "estimate", "alert"):
            wanted, found = (
                {_key(row): row for row in rows if not but(kind, row)}
                for rows in (
                    map(msgspec.structs.asdict, getattr(expected, f"{kind}s")),
                    self.database.rows(kind),
                )
            )
            assert found.keys() == wanted.keys(), (
                f"{kind}s missing: {sorted(wanted.keys() - found.keys())[:5]}, "
                f"extra: {sorted(found.keys() - wanted.keys())[:5]}"
            )
            for key, row in wanted.items():
                known = {n: _as_stored(n, v) for n, v in row.items() if v is not None}
                stored = {n: v for n, v in found[key].items() if v is not None and n != "schema"}
                assert stored == known or stored == pytest.approx(known, rel=1e-9), key


@contextmanager
def own_site(directory, fleet, broker_type, delay=None):
    """On servers of its own, `broker` and `influx`. A delay, even 0, puts `relay` between."""
    with (
        broker_type(directory / "broker") as broker,
        InfluxServer(directory / "influx") as influx,
        Relay(broker.address, delay or 0) as relay,
        Site(directory, fleet, Kafka(broker.address), Database(influx.url)) as site,
    ):
        site.broker, site.influx, site.relay = broker, influx, relay
        if delay is not None:
            site.tables["kafka"]["bootstrap_servers"] = relay.address
        yield site


def headers(message):
    return {name: value.decode() for name, value in message.headers}


def _as_stored(name, value):
    return rfc3339(value) if name.endswith("_time") else value


def _key(row):
    return row["section"], row["time"], row.get("id"), row.get("state")
