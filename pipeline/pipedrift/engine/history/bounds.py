"""Plain arithmetic on a record, for readings that lie beyond what the model's priors allow."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from pipedrift.config.pipeline.section import Section
from pipedrift.engine import tuning
from pipedrift.engine.history import record
from pipedrift.engine.identification import plausibility
from pipedrift.engine.identification.posterior import smooth_friction
from pipedrift.engine.identification.reference import Reference

_NEWEST_ROWS = 60  # about a week of them
_LEAST_ROWS = 4
# Shares of the variance. The swings of real mains seldom line up so well with the flow.
_EXPLAINED, _STILL_EXPLAINED = 0.97, 0.8


def least_friction(
    section: Section, reference: Reference, rows: record.Rows, edits: Sequence[int]
) -> float:
    """A λ that the wall cannot be under: the smoothest pipe's, unless a wrong unit shrinks all."""
    least = plausibility.SMOOTHEST * smooth_friction(section, reference.reynolds)
    rows = rows[rows["kind"] != record.REST]
    for first, stop in itertools.pairwise([*rows["time"].searchsorted(edits), len(rows)]):
        if first < stop:
            least = min(least, float(np.abs(rows["friction"][first:stop]).mean()) / 2)
    return max(least, 1e-9)


def knee(rows: record.Rows, floor: float, swing: float) -> float:
    """The λ under which a loss drowns in the `swing` of the zeros, in Pa, and has no logarithm."""
    noise = swing * float(np.median(np.abs(rows["per_pascal"])))
    return min(max(floor, 2 * noise), tuning.HIGHEST_KNEE * floor)


def plain_fit(section: Section, rows: record.Rows, offset_sd: float) -> tuple[float, float]:
    """A large loss in Pa that plainly ignores the flow, or else 0; and λ beside it.

    In a gas line the pack holds the loss steady while the flow varies, so none is claimed.
    """
    rows = rows[(rows["kind"] < record.REST) & (rows["per_pascal"] != 0)]
    if not len(rows):
        return 0.0, 0.0
    known = abs(rows["offset"][0])
    if _is_varied(rows[-_NEWEST_ROWS:]):
        rows = rows[-_NEWEST_ROWS:]
    per_pascal, friction = (rows[name].astype(float) for name in ("per_pascal", "friction"))
    constant = 0.0
    if _is_varied(rows) and not (section.gas or rows["kind"].any()):
        x, y = per_pascal - per_pascal.mean(), friction - friction.mean()
        slope, loss = float(x @ y / (x @ x)), float(np.median(np.abs(friction / per_pascal)))
        worst = min(plausibility.WORST_OFFSET * offset_sd, plausibility.MOST_OF_LOSS * loss)
        # A wall's own slope looks like a constant of up to an eighth of the loss.
        is_gross = abs(slope - loss / 16) > math.hypot(worst, loss / 8)
        explained = slope * (x @ y) / (y @ y + 1e-300)
        # Less keeps one than finds it. The size is not the fit's, which would feed on itself.
        is_kept = known > worst and explained > _STILL_EXPLAINED
        if is_kept or (is_gross and explained > _EXPLAINED):
            constant = slope
    return constant, float((friction - constant * per_pascal).mean())


def _is_varied(rows: record.Rows) -> bool:
    spread = np.ptp(np.log(np.abs(rows["per_pascal"])))
    return len(rows) >= _LEAST_ROWS and bool(spread >= 6 * plausibility.ENOUGH_SPREAD)
