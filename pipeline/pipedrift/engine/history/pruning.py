"""Keep a history within its bounds, however many changes the line has seen."""

import math

import numpy as np

from pipedrift.engine import tuning
from pipedrift.engine.history import record
from pipedrift.engine.history.course import Course
from pipedrift.engine.history.memory import History
from pipedrift.engine.history.refit import Fitted

MOST_UNMERGED = 400  # rows, of which a line that rests for months adds many without a fit
MOST_CYCLES = 200
# Each change holds several cells apart, and a fit's time goes with the cube of the rows.
_MOST_CHANGES = 8
_MOST_UNSETTLED = 20  # where cycles are so short that 45 days hold more


def kept_apart(rows: record.Rows, course: Course) -> list[int]:
    """The bounds of the cells that show the baseline and the clean level, which must not blur."""
    times = course.time[[course.baseline(-1), course.clean_point()]]
    own = rows[np.minimum(rows["time"].searchsorted(times), len(rows) - 1)]
    return sorted({*(own["since"] - 1).tolist(), *own["until"].tolist()})


def prune(history: History, fitted: Fitted) -> None:
    """Let go of the oldest cycle, or else of the oldest change, where there are too many."""
    history.cycles = history.cycles[-MOST_CYCLES:]
    course, changes = fitted.course, fitted.changes
    spans = sorted({each.end for each in changes})
    is_settled = bool(spans) and course.time[-1] - spans[0] > tuning.SETTLED_MS
    if len(spans) <= (_MOST_CHANGES if is_settled else _MOST_UNSETTLED):
        return
    rows = record.unpack(history.rows)
    if len(course.starts) > 2 and (start := course.starts[1]).settled <= spans[len(spans) // 2]:
        clean = math.exp(course.wall[course.cleanest(course.points(0))])
        history.cleanest = min(clean, history.cleanest or clean)
        history.began, history.origin = start.time, start.origin
        history.changes = [each for each in history.changes if each.start >= start.settled]
        history.pigs = [x for x in history.pigs if not 0 < x.arrived <= start.time]
        rows = rows[rows["time"] >= start.settled]
    else:
        is_open = fitted.causes.step
        for change in changes:
            if change.cause != "cleaning" and change is not is_open and change.origin != "cleaning":
                _absorb(history, rows, fitted, change.end)
                break
    history.rows = bytearray(rows.tobytes())


def _absorb(history: History, rows: record.Rows, fitted: Fitted, end: int) -> None:
    """Correct the rows before the changes that end at this time, and forget those."""
    for change in (each for each in fitted.changes if each.end == end):
        share = 1 - np.clip((rows["time"] - change.start) / (change.end - change.start), 0, 1)
        if change.is_zero:
            rows["friction"] += share * change.size * rows["per_pascal"]
        elif change.cause != "minor":
            if change.cause == "instrument" and change.origin != "edit":
                share *= np.interp(
                    rows["time"], (max(history.began, history.recalibrated), end), (0, 1)
                )
            factor = np.exp(share * change.size * (rows["kind"] != record.REST))
            rows["friction"] += (factor - 1) * rows["scale"]
            rows["scale"] *= factor
            rows["level"] += np.log(factor)
        if change.origin == "recalibration":
            history.recalibrated = change.start
    history.changes = [each for each in history.changes if each.end != end]
