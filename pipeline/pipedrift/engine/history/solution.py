"""The model solved with one set of changes, and what is read from it."""

import math
from typing import NamedTuple

import numpy as np

from pipedrift.engine.history import model as terms
from pipedrift.engine.history.causes import true_shares
from pipedrift.engine.history.changes import Change, regressors
from pipedrift.engine.history.model import Model
from pipedrift.engine.history.record import NODES
from pipedrift.engine.sampling.conditions import is_laminar
from pipedrift.hydraulics.types import Floats
from pipedrift.notation.times import DAY_MS

_LONGEST_STEP = 1.5  # of ln λ in one pass, since a straight line overshoots a logarithm


class Normal(NamedTuple):
    """A joint normal distribution."""

    mean: Floats
    covariance: Floats


class Solution:
    """Each change has a size, and after each cleaning the wall may foul at another rate.

    Attributes:
        changes: In time order.
    """

    def __init__(self, model: Model, changes: list[Change]) -> None:
        self.model, self.changes = model, sorted(changes, key=lambda each: each.start)
        self._fixed, time = len(model.prior_sd), model.rows["time"]
        cleanings = [
            each
            for each in self.changes
            if each.origin == "cleaning" or (each.confirmed and each.size < 0 and not each.is_zero)
        ]
        self._cleaned = np.array([each.end for each in cleanings], np.int64)
        # The rate may change by about the mean one of the cycle before.
        days = np.maximum(np.diff(self._cleaned, prepend=time[0]) / DAY_MS, 1.0)
        rate_sd = np.array([abs(each.size) for each in cleanings]) / days
        columns, size_sd = regressors(model, self.changes)
        further = np.hstack((columns, self._rates(time) * model.on_wall[:, None]))
        self.fit = model.solve(further, np.append(size_sd, rate_sd))

    @property
    def coefficients(self) -> Floats:
        """Of the model's own regressors."""
        return self.model.prior_mean + self.fit.coefficients[: self._fixed]

    def set_sizes(self) -> None:
        sizes, deviations = (
            each[self._fixed :].tolist() for each in (self.fit.coefficients, self.fit.deviations())
        )
        for change, size, deviation in zip(self.changes, sizes, deviations, strict=False):
            change.size, change.size_sd = size, deviation

    def relinearise(self, knee: float) -> float:
        """Move each row's `scale` to the fit, and say how far the farthest was from it."""
        model, fit, rows = self.model, self.fit, self.model.rows
        added = fit.regressors[:, self._fixed :] * fit.coefficients[self._fixed :]
        is_zero = np.zeros(added.shape[1], bool)
        is_zero[: len(self.changes)] = [each.is_zero for each in self.changes]
        level, shape, offset = model.split(fit, np.array((added @ ~is_zero, added @ is_zero)))
        rows["offset"], rows["tilt"] = offset / (model.per_pascal + 1e-30), model.tilt(fit)
        level = np.maximum(level, math.log(knee))
        step = np.clip(level + shape - np.log(rows["scale"]), -_LONGEST_STEP, _LONGEST_STEP)
        rows["scale"] *= np.exp(step * model.on_wall)
        rows["level"] = np.where(model.on_wall, level, rows["level"])
        return float(np.abs(step * model.on_wall).max())

    def read(self, time: np.ndarray, began: int) -> tuple[Normal, Normal]:
        """The levels at these times; and today's curve at NODES, followed by the offset."""
        model, changes, fixed = self.model, self.changes, self._fixed
        points, count = len(time), len(changes)
        age, x = (model.now - time) / DAY_MS, np.append(np.zeros(points), NODES)
        offset, sizes = len(x), slice(fixed, fixed + count)
        rows = np.zeros((offset + 1, len(self.fit.coefficients)))
        rows[:offset, :fixed] = model.curve_terms(x)
        rows[:points, terms.RATE] = -age
        rows[:points, terms.LAMINAR] = is_laminar(model.priors.pipe, model.priors.reynolds)
        rows[:points, sizes] = true_shares(time, changes, began)
        rows[:points, sizes.stop :] = self._rates(time)
        rows[offset, terms.OFFSET] = 1.0
        rows[offset, sizes] = [each.is_zero and each.origin == "found" for each in changes]

        with_data, own = np.zeros((len(rows), len(model.rows))), np.zeros((len(rows), len(rows)))
        nodes = np.append(np.full(points, NODES.searchsorted(0.0)), np.arange(len(NODES)))
        with_data[:offset] = model.uneven(NODES)[nodes]
        own[:offset, :offset] = model.uneven(NODES, NODES)[nodes][:, nodes]
        with_data[:points] += model.walk(age, model.age) * model.on_wall
        own[:points, :points] += model.walk(age, age)
        with_data[offset], own[offset, offset] = model.drift()
        mean, covariance = self.fit.read(rows, with_data, own)
        mean += rows[:, :fixed] @ model.prior_mean

        past, present = slice(points), slice(points, offset + 1)
        # A recalibration may have brought an error, and not removed one. The interval holds both.
        drifts = rows[past, sizes] * [(c.cause == "instrument") * c.size * 0.6 for c in changes]
        covariance[past, past] += drifts @ drifts.T
        return (
            Normal(mean[past], covariance[past, past]),
            Normal(mean[present], covariance[present, present]),
        )

    def _rates(self, time: np.ndarray) -> Floats:
        return np.minimum(time[:, None] - self._cleaned, 0) / DAY_MS
