"""Small SVG charts, for what is not drawn against time."""

import math
from collections.abc import Sequence
from html import escape
from typing import Any, Literal

import numpy as np
from markupsafe import Markup

Scale = Literal["linear", "log"]
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Axis:
    def __init__(self, values: Any, scale: Scale = "linear", least_span: float = 0.0) -> None:
        """It spans the finite `values`. On a log scale `least_span` is in decades."""
        self.scale = scale
        known = self._plain(values).ravel()
        known = known[np.isfinite(known)]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
        lack = max(least_span, 1e-9 * abs(high), 1e-12) - (high - low)
        margin = max(lack, 0) / 2 + 0.06 * (high - low)
        self.low, self.high = low - margin, high + margin

    def share(self, values: Any) -> Any:
        return (self._plain(values) - self.low) / (self.high - self.low)

    def ticks(self) -> list[tuple[float, str]]:
        if self.scale == "linear":
            return [(x, _label(x)) for x in _even_ticks(self.low, self.high)]
        span = self.high - self.low
        if span < 0.7:
            return [(x, _label(x)) for x in _even_ticks(10**self.low, 10**self.high)]
        powers = range(math.floor(self.low), math.ceil(self.high) + 1, math.ceil(span / 6))
        marks = [m * 10.0**power for power in powers for m in ((1, 2, 5) if span < 2.2 else (1,))]
        return [(x, _label(x, log=True)) for x in marks if self.low <= math.log10(x) <= self.high]

    def _plain(self, values: Any) -> Any:
        values = np.asarray(values, float)
        return np.log10(np.where(values > 0, values, np.nan)) if self.scale == "log" else values


class Chart:
    """Marks are drawn in the order of the calls. `style` names CSS classes."""

    def __init__(
        self,
        title: str,
        x: Axis,
        y: Axis,
        size: tuple[int, int] = (460, 220),
        x_label: str = "",
    ) -> None:
        self.title, self._x, self._y, self._size, self._x_label = title, x, y, size, x_label
        self._left, self._top = 56, 8
        self._width = size[0] - self._left - 26
        self._height = size[1] - self._top - (38 if x_label else 24)
        self._marks: list[str] = []
        self.legend: dict[str, str] = {}

    def line(self, x: Any, y: Any, style: str, label: str = "") -> None:
        """It breaks where a value is unknown."""
        path = "".join(f"M{'L'.join(run)}" + "h.1" * (len(run) == 1) for run in self._runs(x, y))
        self._add(f'<path class="line {style}" d="{path}"/>', f"line {style}", label, path)

    def points(self, x: Any, y: Any, style: str, label: str = "") -> None:
        path = "".join(f"M{point}h.1" for run in self._runs(x, y) for point in run)
        self._add(f'<path class="dots {style}" d="{path}"/>', f"dots {style}", label, path)

    def svg(self) -> Markup:
        left, top, width, height = self._left, self._top, self._width, self._height
        grid, labels = "", ""
        for value, text in self._x.ticks():
            at = left + self._x.share(value) * width
            grid += f"M{at:.1f} {top}v{height + 4}"
            labels += (
                f'<text x="{at:.1f}" y="{top + height + 17}" text-anchor="middle">{text}</text>'
            )
        for value, text in self._y.ticks():
            at = top + (1 - self._y.share(value)) * height
            grid += f"M{left} {at:.1f}h{width}"
            labels += f'<text x="{left - 6}" y="{at + 4:.1f}" text-anchor="end">{text}</text>'
        if self._x_label:
            place = f'x="{left + width / 2}" y="{self._size[1] - 4}" text-anchor="middle"'
            labels += f"<text {place}>{escape(self._x_label)}</text>"
        return Markup(
            f'<svg viewBox="0 0 {self._size[0]} {self._size[1]}" role="img" '
            f'aria-label="{escape(self.title)}"><path class="grid" d="{grid}"/>{labels}'
            f'<svg x="{left}" y="{top}" width="{width}" '
            f'height="{height}">{"".join(self._marks)}</svg></svg>'
        )

    def _add(self, mark: str, style: str, label: str, drawn: str) -> None:
        if drawn:
            self._marks.append(mark)
            if label:
                self.legend[label] = style

    def _runs(self, x: Any, y: Any) -> list[list[str]]:
        across = self._x.share(x) * self._width
        down = np.clip(1 - self._y.share(y), -2, 3) * self._height
        runs: list[list[str]] = [[]]
        for a, b in zip(across.tolist(), down.tolist(), strict=True):
            if math.isfinite(a + b):
                runs[-1].append(f"{a:.1f} {b:.1f}")
            elif runs[-1]:
                runs.append([])
        return [run for run in runs if run]


def _even_ticks(low: float, high: float) -> Sequence[float]:
    power = 10 ** math.floor(math.log10((high - low) / 5))
    step = next(m * power for m in (1, 2, 5, 10) if (high - low) / (m * power) <= 6)
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _label(value: float, log: bool = False) -> str:
    if value and not 1e-4 <= abs(value) < (1e4 if log else 1e5):
        digits, power = f"{value:.3e}".split("e")
        lead = f"{float(digits):g}×".removeprefix("1×")
        return f"{lead}10{str(int(power)).translate(_SUPERSCRIPT)}"
    return f"{value + 0:.6g}".replace("-", "−")
