"""Histories of a deposit, for `Line.deposit`."""

from collections.abc import Sequence

import numpy as np

_CLEANING_DAYS = 0.02  # a pig's run
_POINTS_PER_CYCLE = 24


def cycles(
    cleanings: Sequence[float],
    days: float,
    growth: float,
    left: float = 0.0,
    levelling_days: float | None = None,
) -> tuple[tuple[float, float], ...]:
    """A layer that starts at `left`, and is cut back to it on each day of `cleanings`.

    It grows by `growth` m a day at first: evenly, or ever more slowly over `levelling_days`.
    """
    points: list[tuple[float, float]] = []
    starts = [0.0, *(day + _CLEANING_DAYS for day in cleanings)]
    for start, end in zip(starts, [*cleanings, days], strict=True):
        ages = np.linspace(0, end - start, _POINTS_PER_CYCLE if levelling_days else 2)
        grown = -levelling_days * np.expm1(-ages / levelling_days) if levelling_days else ages
        points += zip((start + ages).tolist(), (left + growth * grown).tolist(), strict=True)
    return tuple(points)
