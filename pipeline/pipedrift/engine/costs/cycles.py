"""The account of each span between cleanings."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from pipedrift.config.section import Section
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.costs.trend import JOULES_PER_KWH, Start, Trend
from pipedrift.engine.identification.base import Z95
from pipedrift.notation.times import DAY_MS, YEAR_DAYS

_YEAR_SECONDS = YEAR_DAYS * DAY_MS / 1000
# The trend is never thinned so far, so a longer step is a gap, in which the line may have stood.
_GAP_SECONDS = 45 * DAY_MS / 1000


class _Level(NamedTuple):
    friction: float
    deviation: float  # of ln λ

    @property
    def sd(self) -> float:
        return self.friction * self.deviation


class Yardstick(NamedTuple):
    """What a cleaning is judged by: the cleanest earlier start, and the last λ before it."""

    cleanest: _Level | None = None
    fouled: _Level | None = None


def account(
    section: Section, points: Trend, start: Start, end: int | None, yardstick: Yardstick
) -> tuple[Cycle, Yardstick]:
    """The row of the cycle with these points, and the yardstick for the next one."""
    cleanest, fouled = Yardstick() if start.origin == "record" else yardstick
    points = points.settled(start)
    last = _Level(float(points.friction[-1]), float(points.deviation[-1])) if len(points) else None
    row = Cycle(
        time=max(int(points.time[-1]) if len(points) else start.time, end or 0),
        section=section.id,
        start_time=start.time,
        end_time=end,
        state="open" if end is None else "closed",
        origin=start.origin,
        start_friction_factor=start.baseline,
        end_friction_factor=last.friction if last else None,
    )
    if start.baseline:
        first = _Level(start.baseline, start.deviation)
        if last:
            first = _add_fouling(section, row, points, first, last)
        if cleanest:
            _add_recovery(row, first, cleanest, fouled)
        cleanest = min(first, cleanest or first)
    # Two cleanings with no readings between them are judged as one.
    return row, Yardstick(cleanest, last or fouled)


def _change(new: _Level, old: _Level) -> tuple[float, float, float]:
    """New over old, minus 1, and its interval."""
    ratio = new.friction / old.friction
    spread = math.exp(Z95 * math.hypot(new.deviation, old.deviation))
    return ratio - 1, ratio / spread - 1, ratio * spread - 1


def _add_fouling(
    section: Section, row: Cycle, points: Trend, first: _Level, last: _Level
) -> _Level:
    """Returns the first level with all that it may differ from the state just after cleaning."""
    ages = (points.time - row.start_time) / 1000
    spans = ages.copy()
    spans[1:] -= ages[:-1]
    slope, length = 0.0, float(ages[-1] - ages[0])
    if length:
        # Least squares, with each point weighted by the time that it stands for.
        centred = ages - spans @ ages / ages[-1]
        weights = spans * centred
        slope = float(weights @ points.friction / (weights @ centred)) / first.friction
    # The line goes on fouling while its baseline is learned, and then for as long as the fit lags.
    learning = max(section.baseline_period, 24 * section.window)
    deviation = max(first.deviation, float(points.deviation[:3].min()))
    first = _Level(first.friction, math.hypot(deviation, slope * min(learning, length)))
    change = _change(last, first)
    row.resistance_change, row.resistance_change_low, row.resistance_change_high = change
    if length:
        rate, spread = slope * _YEAR_SECONDS, (change[2] - change[1]) / 2 * _YEAR_SECONDS / length
        row.resistance_rate_per_year = rate
        row.resistance_rate_low_per_year = rate - spread
        row.resistance_rate_high_per_year = rate + spread

    work = spans * points.duty / section.pump_efficiency
    excess = points.friction / 2
    excess[1:] += points.friction[:-1] / 2
    excess[0] += first.friction / 2
    lost = work * (excess - first.friction)
    energy, unseen = float(lost.sum()), float(lost @ (spans > _GAP_SECONDS))
    # Neighbouring points share their samples and the line's scatter, so their errors add in full.
    spread = Z95 * math.hypot(work @ (points.friction * points.deviation), work.sum() * first.sd)
    row.energy_loss_j = energy
    row.energy_loss_low_j = energy - spread - max(unseen, 0.0)
    row.energy_loss_high_j = energy + spread - min(unseen, 0.0)
    if section.energy_price is not None:
        row.energy_cost = energy / JOULES_PER_KWH * section.energy_price
    return first


def _add_recovery(row: Cycle, after: _Level, cleanest: _Level, fouled: _Level | None) -> None:
    """Judge a cleaning against the cleanest that the line has been."""
    residual = _change(after, cleanest)
    row.residual_change, row.residual_change_low, row.residual_change_high = residual
    clean = min(after, cleanest)
    if not fouled or fouled.friction - clean.friction <= Z95 * math.hypot(fouled.sd, clean.sd):
        return  # there was nothing to win back
    fouling = fouled.friction - clean.friction
    share = (fouled.friction - after.friction) / fouling
    spread = Z95 * math.hypot(after.sd, share * clean.sd, (1 - share) * fouled.sd) / fouling
    row.recovered_share = share
    row.recovered_share_low, row.recovered_share_high = share - spread, min(share + spread, 1.0)


def changed_rows(before: Sequence[Cycle], after: Sequence[Cycle]) -> list[Cycle]:
    """The upserts that turn one section's rows `before` into its rows `after`."""
    old = {row.start_time: row for row in before}
    changed = [row for row in after if old.pop(row.start_time, None) != row]
    time = max((row.time for row in (*before[-1:], *after[-1:])), default=0)
    return [*(replace(row, time=time, state="withdrawn") for row in old.values()), *changed]


def current(upserts: Iterable[Cycle]) -> list[Cycle]:
    """The rows that stand after these upserts, by section and start."""
    rows = {(row.section, row.start_time): row for row in upserts}
    return [rows[key] for key in sorted(rows) if rows[key].state != "withdrawn"]
