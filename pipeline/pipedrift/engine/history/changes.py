"""Sudden changes: which ones a record has, where they lie and how large they are.

A change is a ramp from one sample to a later one, in the level or in the offset. Those of the last
weeks are sought anew in every fit, one at a time, each by how much likelier it makes the record.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from msgspec import Struct, structs

from pipedrift.engine import tuning
from pipedrift.engine.history import record
from pipedrift.engine.history.limits import Limits
from pipedrift.engine.history.model import Model
from pipedrift.engine.history.regression import Regression
from pipedrift.hydraulics.types import Floats
from pipedrift.notation.times import DAY_MS

# Where a change comes from: the search, or something that was declared or edited.
Origin = Literal["found", "cleaning", "recalibration", "edit"]
# `minor` is too small or too young to have one. `cleared` is the end of an obstruction.
Cause = Literal["minor", "cleaning", "dip", "obstruction", "cleared", "zero", "instrument"]

FEWEST_SAMPLES = 3  # of a change; two may be a spike that straddles windows
_LEVEL_SD = 0.5  # a cleaning may halve λ
_EDIT_SD = 3.0  # a wrong unit may be a hundred times the right one
_ZERO_SD = 4.0  # times the rating: a transmitter that is worth replacing
_MOST_NEW = 4  # in one fit; the next finds more
_RAMP_ROWS = 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 22, 27, 33  # about a fifth apart


class Change(Struct, gc=False):
    """Nothing of it has happened at `start`, and all of it at `end`.

    Attributes:
        is_zero: It is the offset's, with a `size` in Pa. Otherwise that is in ln λ.
        prior_sd: Of its size, where something that was declared sets that.
        confirmed: When it had first lasted and was large enough to report; else 0.
        is_pig: A cleaning whose transit was followed, so that its cycle begins at its `end`.
    """

    start: int
    end: int
    is_zero: bool = False
    origin: Origin = "found"
    prior_sd: float = 0.0
    size: float = 0.0
    size_sd: float = 0.0
    confirmed: int = 0
    cause: Cause = "minor"
    is_pig: bool = False

    def overlaps(self, other: "Change") -> bool:
        return self.start < other.end and other.start < self.end


def edit_between(start: int, end: int) -> list[Change]:
    """After an edit of the configuration, the same pipe may show any other λ, and another zero."""
    return [Change(start, end, False, "edit", _EDIT_SD), Change(start, end, True, "edit")]


def ramps(time: np.ndarray, changes: Sequence[Change]) -> Floats:
    """How much of each change has happened at each time, from 0 to 1."""
    start, end = np.array([(each.start, each.end) for each in changes]).reshape(-1, 2).T
    return np.clip((time[:, None] - start) / (end - start), 0.0, 1.0)


def mean_ramps(rows: record.Rows, changes: Sequence[Change]) -> Floats:
    """The same for each row. One that was merged before a change was declared may reach across."""
    shares = ramps(rows["time"], changes)
    for column, each in enumerate(changes):
        if each.origin != "found":
            across = np.flatnonzero((rows["since"] < each.start) & (each.start < rows["until"]))
            if len(across):
                time = np.linspace(rows["since"][across], rows["until"][across], 33)
                shares[across, column] = ramps(time.ravel(), [each]).reshape(33, -1).mean(axis=0)
    return shares


def regressors(model: Model, changes: Sequence[Change]) -> tuple[Floats, list[float]]:
    """A column and a prior deviation for each change.

    They are 0 now, like the walks, but for a zero that has moved by itself: that was right before.
    """
    is_zero = [each.is_zero for each in changes]
    effect = np.where(is_zero, model.per_pascal[:, None], model.on_wall[:, None])
    is_past = np.array([not (each.is_zero and each.origin == "found") for each in changes])
    usual = _LEVEL_SD, _ZERO_SD * model.priors.offset_sd
    deviations = [each.prior_sd or usual[each.is_zero] for each in changes]
    return (mean_ramps(model.rows, changes) - is_past) * effect, deviations


def search(
    model: Model,
    fit: Regression,
    earlier: Sequence[Change],
    others: Sequence[Change],
    limits: Limits,
) -> list[Change]:
    """The changes of the last weeks, of which the last fit had those `earlier`.

    `fit` has only the `others`, which are older or declared.
    """
    candidates = _candidates(model, earlier, others, limits)
    if not candidates:
        return []
    columns, deviations = regressors(model, candidates)
    score, root = fit.unexplained(columns)
    prior = np.square(deviations)
    start, end = np.array([(each.start, each.end) for each in candidates]).T
    is_zero = np.array([each.is_zero for each in candidates])
    # A zero counts by what it does to the loss at the usual flow.
    effect = np.where(is_zero, np.median(np.abs(model.per_pascal)), 1.0)
    # Less evidence keeps a change than finds it, so that one at the limit does not come and go.
    keeping = np.ones(len(candidates))
    for each in earlier:
        keeping[(start < each.end) & (each.start < end)] = 1 / 4 if each.confirmed else 1 / 2
    penalty = is_zero * tuning.ZERO_EVIDENCE / model.priors.evenness**2
    information = np.square(root).sum(axis=0)

    def given(chosen: list[int]) -> tuple[Floats, Floats, Floats]:
        """Each candidate's size, its χ², and twice the logarithm of its Bayes factor."""
        own, left = score, information
        if chosen:
            shared = root[:, chosen].T @ root
            taken = np.linalg.solve(shared[:, chosen] + np.diag(1 / prior[chosen]), shared)
            own, left = score - score[chosen] @ taken, left - (shared * taken).sum(axis=0)
        left = np.maximum(left, 0.0)
        size = own / (left + 1 / prior)
        evidence = own * size - np.log1p(left * prior) - penalty
        return size, own * size, evidence

    def best(chosen: list[int], among: np.ndarray) -> int | None:
        size, chi_squared, evidence = given(chosen)
        needed = limits.deviations(size * ~is_zero) ** 2 * keeping
        is_free = among.copy()
        for index in chosen:
            is_free &= ~((start < end[index]) & (start[index] < end))
        while is_free.any():
            index = int(np.where(is_free, evidence, -np.inf).argmax())
            if chi_squared[index] < needed.min():
                break
            if chi_squared[index] >= needed[index] and (
                abs(size[index]) * effect[index] >= limits.size / 2
            ):
                return index
            is_free &= ~((start < end[index]) & (start[index] < end))
        return None

    def place_anew(chosen: list[int], index: int) -> None:
        chosen.remove(index)
        if (better := best(chosen, (start < end[index]) & (start[index] < end))) is not None:
            chosen.append(better)

    def add_new(chosen: list[int]) -> None:
        for _ in range(_MOST_NEW):
            if (new := best(chosen, np.ones(len(candidates), bool))) is None:
                break
            chosen.append(new)
            # Its neighbours were placed without it.
            for index in [n for n in chosen[:-1] if abs(end[n] - end[new]) < limits.lasting]:
                place_anew(chosen, index)

    def worth(chosen: list[int]) -> float:
        each = (given(chosen[:place])[2][index] for place, index in enumerate(chosen))
        return float(sum(each)) - len(chosen) * tuning.CHANGE_DEVIATIONS**2

    places = {(each.start, each.end, each.is_zero): n for n, each in enumerate(candidates)}
    unmoved = [places[each.start, each.end, each.is_zero] for each in earlier]
    chosen = unmoved.copy()
    for index in unmoved[::-1]:
        place_anew(chosen, index)
    add_new(chosen)
    if not set(unmoved) <= set(chosen):
        # An earlier change may have been stretched to cover a new one, where two fit better.
        add_new(unmoved)
        gaps = np.sort(start[unmoved])[1:] - np.sort(end[unmoved])[:-1]
        is_apart = len(unmoved) > len(earlier) and gaps.min() > limits.lasting / 2
        if is_apart and worth(unmoved) > worth(chosen):
            chosen = unmoved
    found = [structs.replace(candidates[index]) for index in chosen]
    for change in found:
        if same := [each for each in earlier if each.overlaps(change)]:
            change.confirmed = max(each.confirmed for each in same)
            change.size = sum(each.size for each in same if each.is_zero == change.is_zero)
    return found


def _candidates(
    model: Model, earlier: Sequence[Change], others: Sequence[Change], limits: Limits
) -> list[Change]:
    """Ramps between the cells whose levels differ enough, and fast enough."""
    is_recent = (model.on_wall > 0) & (model.now - model.rows["until"] < tuning.SETTLED_MS)
    # And the cell before them, which may lie beyond a long gap.
    is_recent[np.flatnonzero(model.on_wall[: is_recent.argmax()])[-3:]] = True
    rows = model.rows[is_recent]
    levels = record.levels(rows, rows["offset"][0])  # a zero that has moved since shows in them
    _, place, cell = np.unique(rows["time"], return_index=True, return_inverse=True)
    samples = np.bincount(cell, rows["samples"])
    level = np.bincount(cell, levels * rows["samples"]) / samples
    since, until = rows["since"][place], rows["until"][place]
    following = samples[::-1].cumsum()[::-1] - samples

    last = np.repeat(np.arange(len(level)), len(_RAMP_ROWS))
    first_after = last + np.tile(_RAMP_ROWS, len(level))
    inside = first_after < len(level)
    last, first_after = last[inside], first_after[inside]
    start, end, jump = until[last], since[first_after], level[first_after] - level[last]
    longest = np.where(jump < 0, -jump / tuning.SLOWEST_FALL * DAY_MS, tuning.LONGEST_RISE_MS)
    is_fit = (np.abs(jump) >= limits.size / 3) & (start < end)
    is_fit &= (first_after == last + 1) | (end - start <= longest)
    is_fit &= following[last] >= max(FEWEST_SAMPLES, limits.delay / limits.window)
    placed = [c for c in earlier if c.confirmed and model.now - c.end >= limits.lasting]
    for each in (*others, *placed):
        is_fit &= (end <= each.start) | (each.end <= start)
    spans = {*zip(start[is_fit].tolist(), end[is_fit].tolist(), strict=True)}
    known = {(each.start, each.end) for each in earlier}
    steps = {*zip(until.tolist(), since[1:].tolist(), strict=False), *known}
    return [
        Change(span[0], span[1], is_zero)
        for span in sorted(spans | known)
        for is_zero in (False, True)
        if not is_zero or span[1] - span[0] <= tuning.LONGEST_RISE_MS or span in steps
    ]
