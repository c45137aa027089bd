"""The one fit: from a section's history to its changes, its course and its present curve."""

import math
from typing import NamedTuple

import numpy as np

from pipedrift.config.pipeline.alerts import AlertSettings
from pipedrift.config.pipeline.section import Section
from pipedrift.engine import tuning
from pipedrift.engine.costs.cycle import Start
from pipedrift.engine.history import bounds, record
from pipedrift.engine.history import model as terms
from pipedrift.engine.history.causes import Causes, Levels
from pipedrift.engine.history.changes import Change, ramps, search
from pipedrift.engine.history.course import Course
from pipedrift.engine.history.limits import Limits, limits_for
from pipedrift.engine.history.memory import History
from pipedrift.engine.history.model import Model, Priors
from pipedrift.engine.history.solution import Normal, Solution
from pipedrift.engine.identification import accuracy
from pipedrift.engine.identification.reference import Reference
from pipedrift.engine.identification.ridge import wall_slope
from pipedrift.engine.sampling.conditions import is_laminar
from pipedrift.hydraulics.types import Floats
from pipedrift.notation.times import HOUR_MS

_RECALIBRATION_SD = 0.03  # of ln λ: a meter that was 1.5 % out
_IDLE_SD = 0.003  # of ln λ, for a cleaning that has won nothing
_IN_TRANSIT = 0.2  # of the fall, by which a pig's progress may differ from an even one
UNKNOWN_FALL = 0.3  # of ln λ, while a declared cleaning or an edit is under way
_LONGEST_TRANSIT_MS = 18 * HOUR_MS  # leaves a part of each day between daily pigs
_LINEAR_ENOUGH, _MOST_PASSES = 0.1, 5  # of ln λ; the error is half its square, and shrinks anew
_RECENT_ROWS = 60  # count as recent however old they are, as after a long gap


class Fitted(NamedTuple):
    """What one fit has found.

    Attributes:
        curve: Turbulent ln λ now at each of NODES, and last the offset in Pa.
        coefficients: Of the model's regressors.
        floor: The least λ that the wall can have.
        knee: The λ below which `curve` counts in a straight line, and not by its logarithm.
        constant: A loss in Pa that ignores the flow and is far beyond any zero; else 0.
        plain: The recent samples' mean λ beside that.
        per_pascal: What 1 Pa adds to λ at the reference point, which may be laminar.
        tilt: By how much d ln λ / d ln Re rises for each unit of the level.
    """

    course: Course
    causes: Causes
    changes: list[Change]
    limits: Limits
    curve: Normal
    coefficients: Floats
    floor: float
    knee: float
    constant: float
    plain: float
    is_laminar: bool
    per_pascal: float
    tilt: float


def declared_changes(section: Section, history: History, reference: Reference) -> list[Change]:
    """A cleaning takes as long as a pig does. A recalibration may move a gain and a zero."""
    changes = []
    transit = min(round(1000 * section.pipe.volume / reference.flow), _LONGEST_TRANSIT_MS)
    for time, kind in history.events:
        if kind == "cleaning" and time > history.began:
            changes.append(Change(time, time + transit, origin=kind))
        elif kind == "recalibration" and time > max(history.began, history.recalibrated):
            end = time + round(section.window * 500)
            changes.append(Change(time, end, False, kind, _RECALIBRATION_SD))
            changes.append(Change(time, end, True, kind))
    for pig in history.pigs:
        if pig.arrived > history.began:
            changes.append(Change(pig.entered, pig.arrived, origin="cleaning", is_pig=True))
    return changes


def refit(
    section: Section, rules: AlertSettings, history: History, cuts: list[int], gain_sd: float
) -> Fitted:
    """Fit the whole history, and bring its rows, changes and scatter up to date.

    Args:
        section: As it is configured now.
        rules: Its thresholds.
        history: With a flowing sample, and a reference point.
        cuts: Times at which rows are not to be merged, besides the changes.
        gain_sd: Of ln λ, from how far the meters have drifted apart.
    """
    reference, usage = history.reference, history.usage
    assert reference
    rows, offset_sd = record.unpack(history.rows), accuracy.offset_sd(section, usage) + 1e-3
    flowing = rows[rows["kind"] != record.REST]
    now = int(flowing["until"].max())
    first = min(flowing["time"].searchsorted(now - tuning.SETTLED_MS), len(flowing) - _RECENT_ROWS)
    recent = flowing[max(first, 0) :]
    known = [*history.changes, *declared_changes(section, history, reference)]
    edits = [0, *(each.end for each in known if each.origin == "edit")]
    floor = bounds.least_friction(section, reference, rows, edits)
    knee = bounds.knee(recent, floor, history.scatter.zero_swing**0.5 * offset_sd)
    constant, plain = bounds.plain_fit(section, rows[rows["time"] > edits[-1]], offset_sd)
    unit_loss = section.pipe.resistance(reference.density) * reference.flow**2
    # By the higher recent levels, or else a cleaning would raise the limits that it must pass.
    per_pascal = 1 / (max(math.exp(recent["level"].max()), floor) * unit_loss)
    history.follow_unrest(now, offset_sd * per_pascal)
    wander = history.scatter.wander**0.5 * float(recent["branches"].mean())
    limits = limits_for(section, rules, history.unrest, wander, now - history.began)
    evenness = (1 + (history.unrest**2 + history.scatter.unevenness) / tuning.EVEN**2) ** -0.5
    priors = Priors(
        section.pipe,
        reference.reynolds,
        math.exp(flowing["level"][-1]),
        offset_sd,
        evenness,
        constant,
        bool(section.sensors.drag_reducer),
    )
    if limits.patience:
        variance = history.scatter.of_rows(rows, offset_sd)
        record.mark_outliers(rows, limits.patience / limits.window, variance)
    cuts = sorted([*cuts, *_cuts_around(known, history.began, limits)])
    rows = record.merged(rows, now, cuts, history.weighing(offset_sd))
    for _ in range(_MOST_PASSES):
        model = Model(rows, now, priors, history.scatter, _in_transit(rows, known))
        known, solution = _with_changes(model, known, limits)
        history.scatter = model.learn(solution.fit)
        if solution.relinearise(knee) < _LINEAR_ENOUGH:
            break
    history.rows = bytearray(rows.tobytes())
    history.changes = [each for each in known if each.origin in ("found", "edit")]

    edges = [time for each in solution.changes for time in (each.start, each.end)]
    time, point = np.unique(np.append(rows["time"], (history.began, now, *edges)), False, True)
    samples = rows["samples"] * model.on_wall
    samples, seen = (
        np.bincount(point[: len(rows)], each, len(time)).astype(float)
        for each in (samples, samples * record.frictions(rows))
    )
    ends, cell = np.unique(np.append(rows["until"], history.began), return_inverse=True)
    work = ends, np.bincount(cell[:-1], rows["work"], len(ends)).cumsum(dtype=float)
    (level, covariance), curve = solution.read(time, history.began)
    history.shape = (curve.mean[:-1] - curve.mean[record.NODES.searchsorted(0.0)]).tolist()
    under = np.clip(1 + level - math.log(knee), floor / knee, 1.0)
    level = np.maximum(level, math.log(knee)) + np.log(under)
    seen = np.log(np.maximum(seen / np.maximum(samples, 1), floor))
    causes = Causes(
        Levels(time, level, seen, samples * limits.window),
        solution.changes,
        Start(history.began, history.origin, history.began, history.began),
        limits,
        per_pascal,
    )
    coefficients = solution.coefficients
    slope = float(coefficients[terms.SLOPE])
    course = Course(
        time,
        level,
        covariance / np.outer(under, under),
        causes.obstruction,
        causes.is_lasting,
        work,
        causes.starts,
        math.hypot(gain_sd, limits.unrest / 2),
        history.scatter.level_walk,
        accuracy.seasons(section, usage, min(slope, 0.0) if abs(slope) < 1 else None),
    )
    # Between the baseline and now, or just below now where those are alike.
    ends = np.array((min(course.wall[course.baseline(-1)], level[-1] - 0.01), level[-1]))
    slopes = wall_slope(section.pipe, reference.reynolds, np.exp(ends))
    return Fitted(
        course,
        causes,
        solution.changes,
        limits,
        curve,
        coefficients,
        floor,
        knee,
        constant,
        plain,
        is_laminar(section.pipe, reference.reynolds),
        1 / unit_loss,
        float(coefficients[terms.TILT] * np.diff(slopes)[0] / np.diff(ends)[0]),
    )


def _cuts_around(changes: list[Change], began: int, limits: Limits) -> list[int]:
    """The days just before and after a change keep cells of their own, which pin its size."""
    cuts = [began + round(limits.lasting)]
    for each in changes:
        cuts += [each.start - round(limits.patience), each.start, each.end - 1]
        if "cleaning" in (each.origin, each.cause):
            cuts.append(each.end + round(limits.lasting))
    return cuts


def _in_transit(rows: record.Rows, changes: list[Change]) -> Floats:
    """The variance of each row that lies within a change, whose course there is not known."""
    sizes = [_IN_TRANSIT * c.size if c.origin == "found" else UNKNOWN_FALL for c in changes]
    sizes = [size * (not each.is_zero) for size, each in zip(sizes, changes, strict=True)]
    share = ramps(rows["time"], changes)
    return ((share > 0) & (share < 1)).astype(float) @ np.square(sizes)


def _with_changes(
    model: Model, known: list[Change], limits: Limits
) -> tuple[list[Change], Solution]:
    """Seek the recent changes anew. Returns all, and the solution with those that have ended."""
    young = [c for c in known if c.origin == "found" and model.now - c.end < tuning.SETTLED_MS]
    kept = [each for each in known if not any(each is other for other in young)]
    young = [each for each in young if not any(map(each.overlaps, kept))]
    solution = Solution(model, [each for each in kept if each.end <= model.now])
    if found := search(model, solution.fit, young, kept, limits):
        solution = Solution(model, solution.changes + found)
    solution.set_sizes()
    # A cleaning adds no resistance. Only a rise that is beyond doubt may be a stuck pig.
    doubtful = [
        each
        for each in solution.changes
        if each.origin == "cleaning"
        and _IDLE_SD < each.size < tuning.CHANGE_DEVIATIONS * each.size_sd
    ]
    for each in doubtful:
        each.prior_sd = _IDLE_SD
    if doubtful:
        solution = Solution(model, solution.changes)
        solution.set_sizes()
    return sorted(kept + found, key=lambda each: each.start), solution
