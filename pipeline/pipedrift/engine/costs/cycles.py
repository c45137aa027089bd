"""The account of each span between cleanings."""

import math
from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.costs.trend import JOULES_PER_KWH, Start, Trend
from pipedrift.engine.identification.base import Z95
from pipedrift.notation.times import DAY_MS, YEAR_DAYS

_YEAR_MS = YEAR_DAYS * DAY_MS


def cycle_rows(
    section: str,
    trend: Trend,
    starts: Sequence[Start],
    efficiency: float = 1.0,
    energy_price: float | None = None,
) -> tuple[Cycle, ...]:
    """A row for each start, the last one open. `efficiency` is the pumps'; the price is a kWh's."""
    rows: list[Cycle] = []
    cleanest: Start | None = None
    before: Trend | None = None
    for start, end in zip(starts, [*(each.time for each in starts[1:]), None], strict=False):
        points = trend.between(start.time, end)
        row = Cycle(
            time=max(int(points.time[-1]) if len(points) else start.time, end or 0),
            section=section,
            start_time=start.time,
            end_time=end,
            state="open" if end is None else "closed",
            origin=start.origin,
            start_friction_factor=start.baseline,
            end_friction_factor=float(points.friction[-1]) if len(points) else None,
        )
        if start.baseline:
            if len(points):
                _add_fouling(row, start, points)
                _add_energy(row, start, points, efficiency, energy_price)
            if cleanest:
                _add_recovery(row, start, cleanest, before)
            if not cleanest or start.baseline < (cleanest.baseline or math.inf):
                cleanest = start
        rows.append(row)
        # Two cleanings with no readings between them are judged as one.
        before = points if len(points) else before
    return tuple(rows)


def _change(new: float, old: float, *deviations: float) -> tuple[float, float, float]:
    """New over old, minus 1, and its interval, from the deviations of their logarithms."""
    ratio, spread = new / old, math.exp(Z95 * math.hypot(*deviations))
    return ratio - 1, ratio / spread - 1, ratio * spread - 1


def _add_fouling(row: Cycle, start: Start, points: Trend) -> None:
    assert start.baseline and row.end_friction_factor
    change = _change(row.end_friction_factor, start.baseline, start.deviation, points.deviation[-1])
    row.resistance_change, row.resistance_change_low, row.resistance_change_high = change
    if years := int(points.time[-1] - points.time[0]) / _YEAR_MS:
        (
            row.resistance_rate_per_year,
            row.resistance_rate_low_per_year,
            row.resistance_rate_high_per_year,
        ) = (each / years for each in change)


def _add_energy(
    row: Cycle, start: Start, points: Trend, efficiency: float, price: float | None
) -> None:
    assert start.baseline
    seconds = (points.time - start.time) / 1000
    seconds[1:] -= seconds[:-1].copy()
    work = seconds * points.duty / efficiency
    friction = points.friction.copy()
    friction[1:] += points.friction[:-1]
    friction[0] += start.baseline
    energy = float(work @ (friction / 2 - start.baseline))
    # Neighbouring points share their samples and the line's scatter, so their errors add in full.
    spread = Z95 * math.hypot(
        work @ (points.friction * points.deviation), work.sum() * start.baseline * start.deviation
    )
    row.energy_loss_j = energy
    row.energy_loss_low_j, row.energy_loss_high_j = energy - spread, energy + spread
    row.energy_cost = None if price is None else energy / JOULES_PER_KWH * price


def _add_recovery(row: Cycle, start: Start, cleanest: Start, before: Trend | None) -> None:
    """Judge a cleaning against the cleanest that the line had been before it."""
    after, clean = start.baseline, cleanest.baseline
    assert after and clean
    row.residual_change, row.residual_change_low, row.residual_change_high = _change(
        after, clean, start.deviation, cleanest.deviation
    )
    if not before:
        return
    fouled = float(before.friction[-1])
    fouled_sd, after_sd = fouled * float(before.deviation[-1]), after * start.deviation
    clean, clean_sd = (clean, clean * cleanest.deviation) if clean < after else (after, after_sd)
    fouling = fouled - clean
    if fouling <= Z95 * math.hypot(fouled_sd, clean_sd):
        return  # there was nothing to win back
    share = (fouled - after) / fouling
    spread = Z95 * math.hypot(after_sd, share * clean_sd, (1 - share) * fouled_sd) / fouling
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
