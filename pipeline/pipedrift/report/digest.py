"""What a report shows of one section, in memory that does not grow with the record."""

from collections import Counter, deque
from dataclasses import dataclass, field

from pipedrift.config.section import Section
from pipedrift.engine.results import Alert, Estimate, Sample, Verdict, Window

_ALERTS = 40
_SLICES = 120


@dataclass
class Episode:
    fired: Alert
    resolved: Alert | None = None


@dataclass
class Digest:
    """`trend` is an even thinning of all estimates; `samples` and `windows` are the latest."""

    section: Section
    points: int = 400
    latest: Estimate | None = None
    trend: list[Estimate] = field(default_factory=list)
    episodes: dict[str, Episode] = field(default_factory=dict)
    verdicts: Counter[Verdict] = field(default_factory=Counter)
    # The verdicts of the whole record, by the index of a slice of time.
    slices: dict[int, Counter[Verdict]] = field(default_factory=dict)
    slice_ms: int = 0
    _seen: int = 0
    _stride: int = 1

    def __post_init__(self) -> None:
        self.samples: deque[Sample] = deque(maxlen=2 * self.points)
        self.windows: deque[Window] = deque(maxlen=self.points)
        self.slice_ms = round(self.section.window * 1000)

    @property
    def open_alerts(self) -> list[Alert]:
        return [each.fired for each in self.episodes.values() if not each.resolved]

    def add_estimate(self, estimate: Estimate) -> None:
        self.latest = estimate
        if self._seen % self._stride == 0:
            self.trend.append(estimate)
            if len(self.trend) > self.points:
                self.trend, self._stride = self.trend[::2], 2 * self._stride
        self._seen += 1

    def add_window(self, window: Window) -> None:
        self.windows.append(window)
        while (
            self.slices and (window.time - 1) // self.slice_ms - next(iter(self.slices)) >= _SLICES
        ):
            merged: dict[int, Counter[Verdict]] = {}
            for index, counts in self.slices.items():
                merged.setdefault(index // 2, Counter()).update(counts)
            self.slices, self.slice_ms = merged, 2 * self.slice_ms
        if (index := (window.time - 1) // self.slice_ms) not in self.slices:
            self.slices[index] = Counter()
        self.slices[index][window.verdict] += 1

    def add_alert(self, alert: Alert) -> None:
        if alert.state == "firing":
            self.episodes.setdefault(alert.id, Episode(alert))
        elif alert.id in self.episodes:
            self.episodes[alert.id].resolved = alert
            if len(self.episodes) > _ALERTS:
                del self.episodes[next(key for key, each in self.episodes.items() if each.resolved)]
