"""Failures done to a running service. Tests run them short, and the benchmarks long."""

import itertools
import os
import random
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from pipedrift import load_settings
from pipedrift.service.topics import prepare_topics
from tests.support import refusals as faults
from tests.support.kafka import Noida, Tansu
from tests.support.processes import wait_for
from tests.support.relay import SLOW
from tests.support.service import own_site

CLIENTS = ("kafka-python", "confluent-kafka")


def on_both_clients(trial, directory, *arguments):
    """At once, as a trial mostly waits. PIPEDRIFT_KAFKA__CLIENT must not be set."""
    assert "PIPEDRIFT_KAFKA__CLIENT" not in os.environ
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda client: trial(directory / client, client, *arguments), CLIENTS))


def _pieces(messages, count):
    bounds = np.linspace(0, len(messages), count + 1).astype(int)
    return [messages[a:b] for a, b in itertools.pairwise(bounds)]


def _feed(site, parts):
    for part in parts:
        site.kafka.send(part)
        time.sleep(0.5)


def _is_working(site, more_than):
    wait_for(lambda: site.database.count("window") > more_than, "more windows in InfluxDB", 120)
    return site.database.count("window")


def restarts(directory, client, broker, count, fleet, seconds):
    """One worker behind a slow network is stopped and started again, under a steady feed."""
    with own_site(directory, fleet, broker, SLOW) as site:
        site.tables["kafka"] |= {"client": client, "instance_id": "one", "session_timeout": "6 s"}
        prepare_topics(load_settings(site.config(bootstrap_servers=site.broker.address)))
        # The gateways do not wait for the worker. A start takes it about 8 s on this network.
        parts = _pieces(site.messages(per_message=5), 2 * count * (seconds + 8))
        feeder = threading.Thread(target=_feed, args=(site, parts))
        feeder.start()
        for _ in range(count):
            worker = site.start()
            worker.said("(?s)Routing.*Identifying|Identifying.*Routing")
            time.sleep(seconds)
            worker.stop()
        feeder.join()
        site.relay.delay = 0
        site.run_until_idle()
        logs = "".join(each.log.read_text() for each in site.workers)
        read = [int(n.replace(",", "")) for n in re.findall(r"Read ([\d,]+) reading", logs)]
        assert sum(read) == len(fleet.readings), read
        assert all(read[:2]), "no work was in flight"
        assert "passed over" not in logs
        site.assert_every_reading_was_routed()
        site.assert_as_undisturbed()


def kills(directory, count, fleet):
    """SIGKILL at random moments while a producer is sending."""
    chance = random.Random(count)
    with own_site(directory, fleet, Noida) as site:
        for piece in _pieces(site.messages(per_message=5), count):
            worker = site.start(instance_id="one", checkpoint_interval="0.3 s")
            worker.said("Identifying")
            sender = threading.Thread(target=site.kafka.send, args=(piece,))
            sender.start()
            time.sleep(chance.uniform(0.2, 2.0))
            worker.kill()
            sender.join()
        assert site.database.count("estimate"), "no work was in flight"
        site.run_until_idle(instance_id="one")
        site.assert_every_reading_was_routed()
        site.assert_as_undisturbed()


def takeover(directory, client, fleet):
    """On a slow network a second worker joins, the first is killed, and the second takes over."""
    with own_site(directory, fleet, Tansu, SLOW) as site:
        site.tables["kafka"] |= {"client": client, "session_timeout": "6 s"}
        pieces, everyone = _pieces(site.messages(per_message=200), 4), len(fleet.tables)
        first = site.start()
        site.kafka.send(pieces[0])
        windows = _is_working(site, 0)
        second = site.start()
        site.kafka.send(pieces[1])
        wait_for(
            lambda: 0 < second.metric("sections") < everyone, "a share for the second worker", 120
        )
        second.said("Routing 2", 120)
        _is_working(site, windows)
        # Either worker answers for the whole fleet.
        for worker in (first, second):
            wait_for(
                lambda w=worker: (
                    (a := w.get("/api/v1/estimates")).status == 200 and len(a.json()) == everyone
                ),
                "every section's estimate",
            )
        site.kafka.send(pieces[2])
        first.kill()
        site.kafka.send(pieces[3])
        site.wait_for_takeover(second)
        wait_for(lambda: second.metric("lag_messages") == 0, "the backlog to end", 120)
        second.stop()
        site.relay.delay = 0
        site.run_until_idle()
        site.assert_every_reading_was_routed()
        site.assert_as_undisturbed()


def outages(directory, fleet, seconds, client="auto"):
    """InfluxDB is stopped and started again, and then the broker."""
    with own_site(directory, fleet, Noida) as site:
        pieces, worker = (
            _pieces(site.messages(), 3),
            site.start(instance_id="one", session_timeout="6 s", client=client),
        )
        site.kafka.send(pieces[0])
        windows = _is_working(site, 0)
        site.influx.stop()
        site.kafka.send(pieces[1])
        worker.said("Waiting to write to InfluxDB")
        time.sleep(seconds)
        assert (worker.get("/readyz").status, worker.get("/healthz").status) == (503, 200)
        assert worker.metric('write_failures_total{target="influxdb"}') > 0
        site.influx.start()
        worker.said("Able to write to InfluxDB again")
        windows = _is_working(site, windows)
        assert len(worker.said("Routing")) == 1, "the worker left its group"
        site.broker.stop()
        worker.said("Waiting to .*Kafka")
        time.sleep(seconds)
        site.broker.start()
        site.kafka.send(pieces[2])
        _is_working(site, windows + 20)
        wait_for(lambda: worker.get("/readyz").status == 200, "readiness")
        worker.stop()
        site.run_until_idle(instance_id="one", client=client)
        site.assert_every_reading_was_routed()
        site.assert_as_undisturbed()


def changed_sources(directory, client, fleet):
    """A static member comes back with one source more, and then with one less."""
    with own_site(directory, fleet, Noida, 0) as site:
        site.tables["kafka"] |= {"client": client, "instance_id": "one", "session_timeout": "6 s"}
        site.relay.faults, old, new = faults.static_assignments(), site.kafka.topic, "added"
        site.kafka.create(1, new)
        for topics, piece in zip(
            ([old], [old, new], [new]), _pieces(site.messages(), 3), strict=True
        ):
            worker = site.start(source=[{"topic": topic} for topic in topics])
            site.kafka.send(piece, topic=topics[-1])
            wait_for(lambda w=worker, p=piece: w.metric("messages_total") == len(p), topics)
            worker.said("Identifying")
            worker.stop()
        site.assert_every_reading_was_routed()


def refusals(directory, client, fleet, seconds):
    """The right to write is revoked for a while, then that to read; then the member is fenced."""
    with own_site(directory, fleet, Noida, 0) as site:
        site.tables["kafka"] |= {"client": client, "instance_id": "one", "session_timeout": "6 s"}
        troubles = [
            (faults.refused_writes(faults.DENIED), "route readings: .* denies access", seconds),
            (faults.denied_reads(site.kafka.topic), "to read (as|the so).* denies access", seconds),
            (faults.fenced_members(), "has fenced this member", 0),
        ]
        if seconds:
            gone = faults.hidden_topic(site.kafka.topic, faults.UNKNOWN_TOPIC)
            troubles.append((gone, "has no topic", seconds))
        worker, messages = site.start(), site.messages()
        wait_for(lambda: worker.get("/readyz").status == 200, "readiness")
        pieces = _pieces(messages, len(troubles))
        for (answers, words, lasting), piece in zip(troubles, pieces, strict=True):
            site.relay.faults = answers
            site.kafka.send(piece)
            worker.said(words)
            time.sleep(lasting)
            assert worker.get("/readyz").status == 503
            site.relay.faults = {}
            # Sooner than a client would refresh what it remembers.
            wait_for(lambda: worker.get("/readyz").status == 200, "readiness", 45)
        wait_for(lambda: worker.metric("messages_total") >= len(messages), "all messages")
        worker.stop()
        site.run_until_idle()
        site.assert_every_reading_was_routed()
        site.assert_as_undisturbed()


def straggler(directory, fleet, hours, steps):
    """One partition's gateway sends hours late all along, among garbage and a reading of 2099."""
    with own_site(directory, fleet, Noida) as site:
        readings, worker = fleet.readings, site.start(straggler_wait="20 s")
        worker.said("Identifying")
        partition = readings.tag % 4
        sent_at = readings.time + np.where(partition == 2, hours * 3_600_000, 0)
        garbage = [
            b"\xff\xfe",
            b"{",
            b'{"tag":"s0.PT-101","time":"2099-01-01T00:00:00Z","value":1}',
        ]
        bounds = np.linspace(sent_at.min(), sent_at.max() + 1, steps + 1)
        for start, end in itertools.pairwise(bounds):
            due = (start <= sent_at) & (sent_at < end)
            batches = [
                [*site.messages(readings[due & (partition == n)]), *garbage] for n in range(4)
            ]
            places = [n for n, batch in enumerate(batches) for _ in batch]
            site.kafka.send([m for batch in batches for m in batch], partitions=places)
            time.sleep(1.5)
        _is_working(site, 0)
        assert worker.metric('dropped_readings_total{reason="late"}') == 0
        wait_for(
            lambda: worker.metric('refused_messages_total{reason="future"}') == 4 * steps,
            "the refusals",
        )
        worker.stop()
        site.run_until_idle()
        site.assert_every_reading_was_routed()
        site.assert_as_undisturbed()
