"""The account of each span between cleanings."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from msgspec.structs import replace

from pipedrift.config.pipeline.section import Section
from pipedrift.engine import tuning
from pipedrift.engine.costs.cycle import JOULES_PER_KWH, Cycle
from pipedrift.engine.history.course import Course
from pipedrift.engine.identification.base import Z95
from pipedrift.notation.times import DAY_MS, YEAR_DAYS

YEAR_MS = YEAR_DAYS * DAY_MS
_REVISED = 0.005  # of λ at either end, by which hindsight must move a closed cycle to rewrite it


def accounts(
    section: Section, course: Course, level_sd: float, earlier: Sequence[Cycle]
) -> list[Cycle]:
    """A row for each cycle of the course. Closed ones that have hardly moved stay as `earlier`.

    `level_sd` is that of ln λ from the errors that all levels share.
    """
    known = {row.start_time: row for row in earlier}
    rows, wall, cleanest = [], course.wall, None
    for number, start in enumerate(course.starts):
        points, first = course.points(number), course.baseline(number)
        following = course.starts[number + 1 :]
        row = Cycle(
            time=following[0].settled if following else int(course.time[-1]),
            section=section.id,
            start_time=start.time,
            end_time=following[0].time if following else None,
            state="closed" if following else "open",
            origin=start.origin,
            start_friction_factor=math.exp(wall[first]),
            end_friction_factor=math.exp(course.level[points.stop - 1]),
        )
        old = known.get(start.time)
        # The first of a course that has been cut short was judged against cycles before it.
        if old and following and (_is_alike(old, row) or (not number and old.state == "closed")):
            row = old if start.origin != "record" or _is_alike(old, row) else row
        if row is not old:
            _add_fouling(section, row, course, points, first, level_sd)
            if cleanest is not None:
                _add_recovery(row, course, course.at(start.fouled), first, cleanest)
        rows.append(row)
        cleanest = first if cleanest is None or wall[first] < wall[cleanest] else cleanest
    return rows


def _is_alike(old: Cycle, new: Cycle) -> bool:
    ends = (
        (old.start_friction_factor, new.start_friction_factor),
        (old.end_friction_factor, new.end_friction_factor),
    )
    return (old.end_time, old.origin) == (new.end_time, new.origin) and all(
        math.isclose(a or 0.0, b or 0.0, rel_tol=_REVISED) for a, b in ends
    )


def _ratio(difference: float, deviation: float) -> tuple[float, float, float]:
    """A difference of levels as a ratio minus 1, with its interval."""
    spread = Z95 * deviation
    return math.expm1(difference), math.expm1(difference - spread), math.expm1(difference + spread)


def _add_fouling(
    section: Section, row: Cycle, course: Course, points: slice, first: int, level_sd: float
) -> None:
    baseline, deviation = math.exp(course.wall[first]), course.difference_sd(points, first)
    change = _ratio(course.level[points.stop - 1] - course.wall[first], deviation[-1])
    row.resistance_change, row.resistance_change_low, row.resistance_change_high = change
    rate, rate_sd = (each * YEAR_MS / baseline for each in course.slope(points, course.wall))
    if math.isfinite(rate_sd):
        row.resistance_rate_per_year = rate
        row.resistance_rate_low_per_year = rate - Z95 * rate_sd
        row.resistance_rate_high_per_year = rate + Z95 * rate_sd
    time, friction = course.time[points], np.exp(course.level[points])
    edges = np.concatenate((time[:1], (time[1:] + time[:-1]) / 2, time[-1:]))
    work = course.work_between(edges) / section.pump_efficiency
    energy = float(work @ (friction - baseline))
    # Most of each point's error is the baseline's, so they add in full.
    spread = Z95 * math.hypot(
        work @ (friction * deviation), energy * level_sd, energy * tuning.WORK_SD
    )
    row.energy_loss_j = energy
    row.energy_loss_low_j, row.energy_loss_high_j = energy - spread, energy + spread


def priced(row: Cycle, price: float | None) -> Cycle:
    """With the cost of its energy at this price for a kWh."""
    if price is None or row.energy_loss_j is None:
        return replace(row, energy_cost=None)
    return replace(row, energy_cost=row.energy_loss_j / JOULES_PER_KWH * price)


def _add_recovery(row: Cycle, course: Course, before: int, after: int, cleanest: int) -> None:
    """Judge a cleaning against the cleanest that the line has been."""
    wall = course.wall
    residual = _ratio(wall[after] - wall[cleanest], float(course.difference_sd(after, cleanest)))
    row.residual_change, row.residual_change_low, row.residual_change_high = residual
    clean = min(after, cleanest, key=wall.__getitem__)
    if wall[before] - wall[clean] <= Z95 * course.difference_sd(before, clean):
        return  # there was nothing to win back
    fouled, left, least = np.exp(wall[[before, after, clean]]).tolist()
    share = (fouled - left) / (fouled - least)
    errors = share * course.difference_sd(after, clean), course.difference_sd(after, before)
    spread = Z95 * left * math.hypot(errors[0], (1 - share) * errors[1]) / (fouled - least)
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
