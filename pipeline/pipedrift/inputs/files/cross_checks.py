"""Checks across all files: conflicting duplicates, stray dates, and no usable reading."""

from collections.abc import Iterator
from datetime import date
from itertools import pairwise

import numpy as np

from pipedrift.clients.clock import wall_ms
from pipedrift.engine.readings import Readings
from pipedrift.errors import InputError
from pipedrift.inputs.files.extraction import Extraction
from pipedrift.inputs.files.formats.arrays import Integers
from pipedrift.inputs.files.spool import Spool
from pipedrift.notation.text import counted
from pipedrift.notation.times import DAY_MS, rfc3339

SAME_VALUE = 1e-6  # relative; single precision rounds less than this
# A few corrections or a repeated hour stay below both. More means that the files were misread.
_FEW_CONFLICTS, _FEW_CONFLICTS_SHARE = 10, 0.02
_STRAY_GAP_DAYS = 366
_STRAY_TIMES = 10
# A clock that has lost its time starts from one of these.
_CLOCK_ZEROS = [(date(year, 1, 1) - date(1970, 1, 1)).days for year in (1900, 1970, 1980, 2000)]


def screened(spool: Spool, extraction: Extraction, place: str) -> Iterator[tuple[Readings, float]]:
    """The spool's batches without conflicts and stray dates, each with the share done."""
    start, end = _span_without_strays(spool.times_on)
    conflicting = _check_conflicts(spool, extraction, place) if spool.may_repeat else set()
    horizon = wall_ms() + 1000 * extraction.limits.clock_skew
    any_good = any_usable = False
    for number, (batch, share) in enumerate(spool.batches()):
        if number in conflicting:
            batch = _resolve_conflicts(batch, extraction)
        if len(batch) and (start or end) and (stray := _outside(batch.time, start, end)).any():
            extraction.intake.refuse("dated over a year from the rest", int(stray.sum()))
            extraction.note(place, f"a stray date, {rfc3339(max(batch.time[stray][0], -(2**44)))}")
            batch = batch[~stray]
        any_good = any_good or bool(batch.good.any())
        any_usable = any_usable or bool((batch.time[batch.good] <= horizon).any())
        yield batch, share
    if not any_usable:
        future = "is dated in the future; check the times and their zone"
        why = future if any_good else "is bad or in conflict"
        raise InputError(f"{place}: every reading {why}. " + " ".join(extraction.intake.notes[:3]))


def _outside(time: Integers, start: int | None, end: int | None) -> np.ndarray:
    return (time < (start or -(2**62))) | (time >= (end or 2**62))


def _span_without_strays(times_on: dict[int, int]) -> tuple[int | None, int | None]:
    """The start and end in ms, None where nothing is cut off. `replay` rejects future dates."""
    days, today = sorted(times_on), wall_ms() / DAY_MS
    days = [day for day in days if day <= today + 1]
    cuts = [n for n, (a, b) in enumerate(pairwise(days), 1) if b - a > _STRAY_GAP_DAYS]
    if not cuts:
        return None, None
    groups = [days[a:b] for a, b in pairwise([0, *cuts, len(days)])]
    sizes = [sum(map(times_on.__getitem__, group)) for group in groups]
    kept = [
        group
        for group, size in zip(groups, sizes, strict=True)
        if not (size <= _STRAY_TIMES and 2 * size < max(sizes))
        and not any(abs(group[0] - zero) <= 2 and group is not groups[-1] for zero in _CLOCK_ZEROS)
    ] or groups
    start = None if kept[0] is groups[0] else (kept[0][0] - 1) * DAY_MS
    return start, None if kept[-1] is groups[-1] else (kept[-1][-1] + 1) * DAY_MS


def _check_conflicts(spool: Spool, extraction: Extraction, place: str) -> set[int]:
    """The indices of the batches with conflicts. Raises InputError if there are many."""
    batches, total, conflicts, example = set(), 0, 0, ""
    for number, (batch, _) in enumerate(spool.batches()):
        total += len(batch)
        rows, starts = _conflicts(batch)
        if len(rows):
            batches.add(number)
            conflicts += len(rows)
            first = rows[: np.append(starts, len(rows))[1]]
            example = example or (
                f"{extraction.tags.names[batch.tag[first[0]]]} is {batch.value[first].min():.10g} "
                f"and {batch.value[first].max():.10g} at {rfc3339(max(batch.time[first[0]], 0))}"
            )
    rule = extraction.options.duplicates
    problem = f"{counted(conflicts, 'duplicate reading')} with conflicting values ({example})"
    if rule is None and conflicts > max(_FEW_CONFLICTS, _FEW_CONFLICTS_SHARE * total):
        raise InputError(
            f"{place}: {problem}. If the times are coarser than the readings, set "
            'input.duplicates = "mean", or to "first" or "last". If a column completes the time, '
            "add it to input.time_columns. Choose one of several sites by input.where, and one of "
            "several sheets by input.sheet. If they lie at a clock change, check the times' zone."
        )
    if conflicts:
        taken = f"took the {rule}" if rule else 'set aside (or set input.duplicates = "last")'
        extraction.note(place, f"{problem}: {taken}")
    return batches


def _conflicts(batch: Readings) -> tuple[Integers, Integers]:
    """The rows of the good readings that disagree, in groups, and where each group starts."""
    none = np.empty(0, np.int64)
    if len(batch) < 2:
        return none, none
    # A quick test. Keys that collide by overflow are separated below.
    key = (batch.time - batch.time[0]) * (int(batch.tag.max()) + 1) + batch.tag
    if (key[1:] > key[:-1]).all() or np.diff(np.sort(key)).all():
        return none, none
    rows = np.flatnonzero(batch.good)
    rows = rows[np.lexsort((batch.tag[rows], batch.time[rows]))]
    if not len(rows):
        return none, none
    new = np.append(True, (np.diff(batch.time[rows]) != 0) | (np.diff(batch.tag[rows]) != 0))
    starts, values = np.flatnonzero(new), batch.value[rows]
    low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    differ = (high - low > SAME_VALUE * np.abs(high))[np.cumsum(new) - 1]
    return rows[differ], np.flatnonzero(new[differ])


def _resolve_conflicts(batch: Readings, extraction: Extraction) -> Readings:
    rule, (rows, starts) = extraction.options.duplicates, _conflicts(batch)
    ends, keep = np.append(starts[1:], len(rows)), np.ones(len(batch), bool)
    keep[rows] = False
    if rule:
        keep[rows[ends - 1 if rule == "last" else starts]] = True
    if rule == "mean":
        batch.value[rows[starts]] = np.add.reduceat(batch.value[rows], starts) / (ends - starts)
    extraction.intake.refuse("conflicting duplicates", int((~keep).sum()))
    return batch[keep]
