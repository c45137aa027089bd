"""What a report shows of one section, in memory that does not grow with the record."""

import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.costs.cycles import current
from pipedrift.engine.results import Alert, Estimate, Sample, Verdict, Window
from pipedrift.hydraulics.types import Floats
from pipedrift.report.outages import by_outage, for_all

_MAX_ALERTS = 200  # 30 years at the rate of a fouling main, and still a page that can be read
_SLICES = 240  # of the strip of verdicts: a few pixels each
_LATEST = 400  # windows and samples that are kept whole; more would blot a small chart
_BOUNDS = ("", "_low", "_high")
_ESTIMATE_COLUMNS = (
    "time",
    "baseline_friction_factor",
    *(
        f"{name}{bound}{unit}"
        for name, unit in (
            ("friction_factor", ""),
            ("resistance_change", ""),
            ("cost", "_per_day"),
            ("throughput_loss", ""),
            ("deposit", "_m"),
            ("k", ""),
            ("roughness", "_m"),
        )
        for bound in _BOUNDS
    ),
)
_WINDOW_COLUMNS = (
    "time",
    "inlet_flow_m3s",
    "outlet_flow_m3s",
    "inlet_pressure_pa",
    "outlet_pressure_pa",
    "temperature_k",
    "density_kgm3",
)


@dataclass
class AlertSpan:
    """An alert from its firing to its resolution."""

    fired: Alert
    resolved: Alert | None = None


class AlertLog:
    """One section's alerts, oldest first: all that are open, and the latest of the rest."""

    def __init__(self, most: int) -> None:
        self.spans: dict[str, AlertSpan] = {}
        self.fired = 0
        self._most = most

    @property
    def open(self) -> list[Alert]:
        """The firings of those not yet resolved."""
        return [each.fired for each in self.spans.values() if not each.resolved]

    def outages(self) -> list[AlertSpan]:
        """The spans, with one for all of an outage. It is the one that lasted longest."""
        found = []
        for outage in by_outage(each.fired for each in self.spans.values()).values():
            spans = [self.spans[alert.id] for alert in outage]
            last = max(spans, key=lambda each: each.resolved.time if each.resolved else math.inf)
            found.append(AlertSpan(for_all(last.fired, outage), last.resolved))
        return found

    def add(self, alert: Alert) -> None:
        """Take a firing or a resolution. One whose firing is unknown is left out."""
        if alert.state == "firing":
            self.fired += alert.id not in self.spans
            self.spans.setdefault(alert.id, AlertSpan(alert))
        elif alert.id in self.spans:
            self.spans[alert.id].resolved = alert
            if len(self.spans) > self._most:
                del self.spans[next(key for key, each in self.spans.items() if each.resolved)]


class Thinning:
    """Some columns of every 2ⁿ-th row, with n the least that keeps them under a limit."""

    def __init__(self, names: Sequence[str], most: int) -> None:
        self._names, self._most = names, most
        self._table = np.empty((0, len(names)))
        self._seen, self._stride = 0, 1

    def add(self, rows: Sequence[Any]) -> None:
        """Take the next rows. What is kept does not depend on where they are cut."""
        while self._seen + len(rows) > self._most * self._stride:
            self._table, self._stride = self._table[::2], 2 * self._stride
        self._table = self._joined(self._table, rows[-self._seen % self._stride :: self._stride])
        self._seen += len(rows)

    def columns(self, latest: Sequence[Any]) -> dict[str, Floats]:
        """The kept rows that are older than these, and then these. NaN is unknown."""
        older = self._table[self._table[:, 0] < latest[0].time] if latest else self._table
        return dict(zip(self._names, self._joined(older, latest).T, strict=True))

    def _joined(self, table: Floats, rows: Sequence[Any]) -> Floats:
        added = np.array(list(map(attrgetter(*self._names), rows)), float)
        return np.concatenate([table, added.reshape(-1, len(self._names))])


class Excerpt:
    """An even thinning of all estimates and windows, and the latest samples and windows whole."""

    def __init__(self, section: Section, points: int = 2000) -> None:
        self.section = section
        self.latest: Estimate | None = None
        self.estimates = Thinning(_ESTIMATE_COLUMNS, points)
        self.windows = Thinning(_WINDOW_COLUMNS, points)
        self.latest_samples: deque[Sample] = deque(maxlen=2 * min(points, _LATEST))
        self.latest_windows: deque[Window] = deque(maxlen=min(points, _LATEST))
        self.cycles: list[Cycle] = []
        self.alerts = AlertLog(_MAX_ALERTS)
        self.acknowledgements: dict[str, tuple[int, str]] = {}  # time and note, by alert id
        self.shelvings: dict[str, tuple[int, str, str]] = {}  # end, note and id, by alert id
        self.verdicts: Counter[Verdict] = Counter()
        # The verdicts of the whole record, by the index of a slice of time.
        self.slices: Counter[tuple[int, Verdict]] = Counter()
        self.slice_ms = round(section.window * 1000)
        self._most_slices = min(points, _SLICES)
        self.oldest: int | None = None  # the end of its first window

    @property
    def newest(self) -> int | None:
        """The end of its last window with a reading, as far as it is known."""
        rows: list[Estimate | Window | None] = [self.latest, *list(self.latest_windows)[-1:]]
        return max((row.time for row in rows if row and row.time), default=None)

    def add_estimates(self, estimates: Sequence[Estimate]) -> None:
        if estimates:
            self.estimates.add(estimates)
            self.latest = estimates[-1]

    def add_samples(self, samples: Sequence[Sample]) -> None:
        self.latest_samples.extend(samples)

    def add_windows(self, windows: Sequence[Window]) -> None:
        """Take the next windows, in time order."""
        if not windows:
            return
        self.windows.add(windows)
        self.latest_windows.extend(windows)
        self.oldest = self.oldest or windows[0].time
        while windows[-1].time - self.oldest >= self._most_slices * self.slice_ms:
            merged: Counter[tuple[int, Verdict]] = Counter()
            for (index, verdict), count in self.slices.items():
                merged[index // 2, verdict] += count
            self.slices, self.slice_ms = merged, 2 * self.slice_ms
        width = self.slice_ms
        self.slices.update([((each.time - 1) // width, each.verdict) for each in windows])

    def add_cycles(self, upserts: Sequence[Cycle]) -> None:
        """Take rows that replace or withdraw earlier ones."""
        self.cycles = current([*self.cycles, *upserts])
