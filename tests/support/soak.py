"""Every kind of failure in one seeded run, on two workers, one with each Kafka client.

Both reach the broker over a slow network.
"""

import itertools
import random
import signal
import time

import numpy as np

from pipedrift import Readings
from pipedrift.notation.times import HOUR_MS
from tests.support.failures import CLIENTS
from tests.support.kafka import Tansu
from tests.support.poison import POISON, POISONED_PIPEDRIFT
from tests.support.processes import wait_for
from tests.support.records import P_OUT, Q_OUT, TEMPERATURE, Fleet
from tests.support.relay import SLOW
from tests.support.service import own_site
from tests.support.web import Recorder

SLICE_MS = HOUR_MS  # of readings, sent together
AWAY_MS = 7 * HOUR_MS // 2
PATIENCE = 240


class Soak:
    """Each failure is a method, which calls `feed` while it lasts."""

    def __init__(self, site, hook, chance, slices):
        self.site, self.hook, self.chance, self.slices = site, hook, chance, slices
        self.workers = [site.start(client=client) for client in CLIENTS]

    def feed(self, count):
        """A section's gateways share a partition with those of other sections."""
        for readings in itertools.islice(self.slices, count):
            own = [self.site.messages(readings[readings.tag // 5 % 4 == n], 20) for n in range(4)]
            places = [n for n, messages in enumerate(own) for _ in messages]
            self.site.kafka.send(itertools.chain(*own), partitions=places)

    def wait_until_shared(self):
        everyone = len(self.site.fleet.tables)

        def is_shared():
            shares = [worker.metric("sections") for worker in self.workers]
            routed = [worker.said(r"Routing (\d+)", PATIENCE)[-1] for worker in self.workers]
            return all(shares) and sum(shares) == everyone and routed == ["2", "2"]

        wait_for(is_shared, "both workers to have sections", PATIENCE)

    def kill(self, count):
        # Tansu never replaces a leader that dies in the middle of a rebalance.
        self.wait_until_shared()
        self.feed(count // 2)
        time.sleep(self.chance.uniform(0, 0.5))
        self.workers[victim := self.chance.randrange(2)].kill()
        self.workers[victim] = self.site.start(client=CLIENTS[victim])
        self.feed(count - count // 2)

    def freeze(self, count):
        self.wait_until_shared()
        frozen, other = self.chance.sample(self.workers, 2)
        fenced = frozen.metric("fenced_total")
        self.feed(1)
        time.sleep(self.chance.uniform(0, 0.5))
        frozen.process.send_signal(signal.SIGSTOP)
        self.feed(count - 1)
        self.site.wait_for_takeover(other)
        frozen.process.send_signal(signal.SIGCONT)
        wait_for(lambda: frozen.metric("fenced_total") > fenced, "the fence", PATIENCE)

    def influxdb_outage(self, count):
        self.site.influx.stop()
        self.feed(count)
        time.sleep(self.chance.uniform(2, 4))
        self.site.influx.start()

    def receiver_outage(self, count):
        self.hook.answer = lambda request: 503
        self.feed(count)
        time.sleep(self.chance.uniform(1, 3))
        self.hook.answer = lambda request: 200


def _arrivals(readings, late_sections, chance):
    """Those sections' outlet gateways are away once, and may send their live readings first."""
    arrivals, first, last = readings.time.copy(), readings.time.min(), readings.time.max()
    for section in late_sections:
        start = chance.randrange(first + 2 * AWAY_MS, last - 2 * AWAY_MS)
        away = np.isin(readings.tag - 5 * section, (P_OUT, Q_OUT))
        away &= (readings.time >= start) & (readings.time < start + AWAY_MS)
        arrivals[away] = start + AWAY_MS + chance.choice((0, HOUR_MS))
    return arrivals


def soak(directory, seed, sections=6, days=2.0, rounds=1):
    """Raises unless every healthy section ends with the points and alerts of a replay."""
    chance, fleet = random.Random(seed), Fleet(sections, days, interval=120)
    # It ends while the first section's sensor is still dead.
    fleet.readings = readings = fleet.readings[: int(len(fleet.readings) * 0.79)]
    expected, poisoned = fleet.expected(), f"s{sections - 1}"
    late = chance.sample(range(1, sections - 1), max(sections // 3, 1))
    values = readings.value.copy()
    values[chance.choice(np.flatnonzero(readings.tag == 5 * (sections - 1) + TEMPERATURE))] = POISON
    sent = Readings(readings.tag, readings.time, values, readings.good)
    moment = _arrivals(readings, late, chance) // SLICE_MS
    slices = [sent[moment == each] for each in np.unique(moment)]
    failures = [Soak.kill, Soak.freeze, Soak.influxdb_outage, Soak.receiver_outage] * rounds
    chance.shuffle(failures)
    with Recorder() as hook, own_site(directory, fleet, Tansu, SLOW) as site:
        site.program = POISONED_PIPEDRIFT
        site.tables["kafka"] |= {"session_timeout": "6 s", "straggler_wait": "3 s"}
        site.tables["receiver"] = [{"kind": "webhook", "url": hook.url}]
        run = Soak(site, hook, chance, iter(slices))
        run.wait_until_shared()
        for failure in failures:
            failure(run, len(slices) // len(failures))
        run.feed(len(slices))
        run.wait_until_shared()
        run.workers[0].stop()
        site.wait_for_takeover(run.workers[1])
        run.workers[1].stop()
        site.relay.delay = 0
        site.run_until_idle()

        site.assert_every_reading_was_routed()
        alerts = site.database.rows("alert")
        assert {a["section"] for a in alerts if a["kind"] == "section_fault"} == {poisoned}
        # While a gateway was away, its sensors were rightly called faulty.
        early = {a["id"] for a in alerts if int(a["section"][1:]) in late}
        early &= {a["id"] for a in alerts if a["kind"] == "sensor_fault"}
        site.assert_as_undisturbed(
            expected, lambda _, row: row["section"] == poisoned or row.get("id") in early
        )
        assert early <= {a["id"] for a in alerts if a["state"] == "resolved"}
        told = {each["id"]: each for each in hook.accepted()}.values()
        still_open = [a for a in {a.id: a for a in expected.alerts}.values() if a.state == "firing"]
        assert {(a["section"], a["kind"]) for a in told if a["state"] == "firing"} - {
            (poisoned, "flow_imbalance")
        } == {(poisoned, "section_fault"), *((a.section, a.kind) for a in still_open)}
