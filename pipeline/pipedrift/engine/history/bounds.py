"""Plain arithmetic on a record, for readings that lie beyond what the model's priors allow."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from pipedrift.config.section import Section
from pipedrift.engine import tuning
from pipedrift.engine.history import record
from pipedrift.engine.identification import plausibility
from pipedrift.engine.identification.posterior import smooth_friction
from pipedrift.engine.identification.reference import Reference

_NEWEST_ROWS = 60  # about a week of them
_LEAST_ROWS = 4
_EXPLAINED = 0.97  # of the variance; the swings of real mains never line up so well with the flow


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


def constant_loss(section: Section, rows: record.Rows, offset_sd: float) -> float:
    """The part of the loss, in Pa, that plainly ignores the flow and is no zero. Else 0.

    In a gas line the pack holds the loss steady while the flow varies, so nothing is claimed.
    """
    rows = rows[(rows["kind"] == record.TURBULENT) & (rows["per_pascal"] != 0)][-_NEWEST_ROWS:]
    if section.gas or len(rows) < _LEAST_ROWS:
        return 0.0
    per_pascal, friction = (rows[name].astype(float) for name in ("per_pascal", "friction"))
    if np.ptp(np.log(np.abs(per_pascal))) < 6 * plausibility.ENOUGH_SPREAD:
        return 0.0
    per_pascal, friction = per_pascal - per_pascal.mean(), friction - friction.mean()
    constant = float(per_pascal @ friction / (per_pascal @ per_pascal))
    is_plain = constant * (per_pascal @ friction) > _EXPLAINED * (friction @ friction)
    # A smooth wall's own slope looks like an eighth of the loss.
    loss = float(np.median(np.abs(rows["friction"] / rows["per_pascal"])))
    is_gross = abs(constant) > math.hypot(plausibility.WORST_OFFSET * offset_sd, loss / 4)
    return constant if is_plain and is_gross else 0.0
