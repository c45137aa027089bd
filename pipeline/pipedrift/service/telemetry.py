"""What a worker has counted, and the same for Prometheus."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pipedrift.clients.clock import wall_ms
from pipedrift.clients.health import Health
from pipedrift.engine.core import Engine
from pipedrift.offline.summary import Tally
from pipedrift.service.delivery.outbox import Outbox


@dataclass
class Telemetry:
    """Each count has one thread that writes it. Others read copies."""

    tally: Tally = field(default_factory=Tally)
    started: int = field(default_factory=wall_ms)
    messages: Counter[str] = field(default_factory=Counter)  # by topic
    unknown_readings: int = 0
    lost_records: Counter[tuple[str, int]] = field(default_factory=Counter)  # by partition
    lag: dict[str, dict[tuple[str, int], int]] = field(default_factory=dict)  # by stage
    owned_sections: list[str] = field(default_factory=list)
    faulted_sections: set[str] = field(default_factory=set)
    waiting_sections: int = 0
    buffered_readings: int = 0
    fenced: int = 0
    last_sample: dict[str, int] = field(default_factory=dict)  # event time, by section
    alerts: Counter[tuple[str, str]] = field(default_factory=Counter)  # by kind and state
    points_written: int = 0
    points_rejected: int = 0
    write_failures: Counter[str] = field(default_factory=Counter)  # by target
    newest: dict[str, int] = field(default_factory=dict)  # reading, by section; -1 without any
    bad_files: dict[str, str] = field(default_factory=dict)  # why each is skipped

    def note_newest(self, engines: Iterable[Engine]) -> None:
        self.newest = {
            section: time
            for engine in engines
            for section, time in zip(engine.section_ids, engine.newest_times.tolist(), strict=True)
        }

    def count_points(self, changes: Sequence[object], rejected: int) -> None:
        """Of a write to InfluxDB."""
        self.points_written += sum(isinstance(change, str) for change in changes) - rejected
        self.points_rejected += rejected
        if rejected:
            self.tally.skipped["points that InfluxDB rejected"] += rejected


# A name, its meaning, the names of its labels, and the values by label. A lone value has no labels.
_Metric = tuple[str, str, str, Mapping[Any, float] | float]


class PrometheusExporter(Collector):
    def __init__(self, telemetry: Telemetry, health: Health, outbox: Outbox) -> None:
        self._telemetry, self._health, self._outbox = telemetry, health, outbox
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def text(self) -> bytes:
        """In the exposition format."""
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        yield from (_family(CounterMetricFamily, each) for each in self._counters())
        yield from (_family(GaugeMetricFamily, each) for each in self._gauges())

    def _counters(self) -> list[_Metric]:
        counts, tally = self._telemetry, self._telemetry.tally
        verdicts: Counter[Any] = Counter()
        for of_section in list(tally.verdicts.values()):
            verdicts.update(dict(of_section))
        dropped = {reason.replace(" ", "_"): n for reason, n in dict(tally.set_aside).items()}
        dropped["unknown_tag"] = counts.unknown_readings
        refused = {
            what.removesuffix(" messages"): n
            for what, n in dict(tally.skipped).items()
            if what.endswith(" messages")
        }
        targets = ["influxdb", *self._outbox.receivers]
        failures = dict.fromkeys(targets, 0) | dict(counts.write_failures)
        points = {"written": counts.points_written, "rejected": counts.points_rejected}
        return [
            ("messages", "Source messages taken", "topic", counts.messages),
            ("refused_messages", "Messages sent to the dead letters", "reason", refused),
            ("lost_records", "Deleted by retention unread", "topic partition", counts.lost_records),
            ("readings", "Readings of configured tags", "", tally.read),
            ("dropped_readings", "Readings not used", "reason", dropped),
            ("windows", "Windows closed", "verdict", verdicts),
            ("alerts", "Changes of an alert's state", "kind state", counts.alerts),
            ("points", "InfluxDB points", "outcome", points),
            ("write_failures", "Attempts that will be repeated", "target", failures),
            ("dropped_notices", "Notices given up", "receiver reason", self._outbox.dropped),
            ("fenced", "Times that the worker found its partitions taken", "", counts.fenced),
        ]

    def _gauges(self) -> list[_Metric]:
        counts, now = self._telemetry, wall_ms()
        lag = {
            (stage, *partition): n
            for stage, found in dict(counts.lag).items()
            for partition, n in dict(found).items()
        }
        # A section that has never had a sample must age too, or no rule could fire for it.
        ages = {
            section: (now - counts.last_sample.get(section, counts.started)) / 1000
            for section in counts.owned_sections
        }
        waiting = {name: self._outbox.waiting(name) for name in self._outbox.receivers}
        return [
            ("ready", "1 unless the worker waits for something", "", not self._health.problems),
            ("sections", "Sections that this worker runs", "", len(counts.owned_sections)),
            ("faulted_sections", "Of those, the ones set aside", "", len(counts.faulted_sections)),
            ("waiting_sections", "Those that wait for late readings", "", counts.waiting_sections),
            ("buffered_readings", "Readings buffered in memory", "", counts.buffered_readings),
            ("lag_messages", "Messages not yet read", "stage topic partition", lag),
            ("last_sample_age_seconds", "Since a section's last steady sample", "section", ages),
            (
                "newest_reading_seconds",
                "Its Unix time",
                "",
                max([0, *counts.newest.values()]) / 1000,
            ),
            ("bad_files", "Exports that `watch` passes over", "", len(counts.bad_files)),
            ("waiting_notices", "Alerts not yet delivered", "receiver", waiting),
        ]


def _family(kind: Any, metric: _Metric) -> Metric:
    name, meaning, labels, values = metric
    family = kind(f"pipedrift_{name}", meaning, labels=labels.split())
    for key, value in (dict(values) if isinstance(values, Mapping) else {(): values}).items():
        family.add_metric(list(map(str, key if isinstance(key, tuple) else [key])), value)
    return family
