"""A pipe of one or more bores with branches, in steady flow.

Source of the numbered equations: Bekibayev et al. 2025, corrected.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, overload

import numpy as np

from pipedrift.hydraulics import deposit
from pipedrift.hydraulics.types import Floats, RoughnessLaw, Values

# The customary bounds of the transition, as on Moody's chart.
LAMINAR_REYNOLDS, TURBULENT_REYNOLDS = 2300.0, 4000.0
_OUTLET_CUBIC = -0.271, -0.4386, 1.7125  # C(α), in falling powers down to α
_MOST_C = 1 - 1e-9
_LEAST_FLOW = 1e-12  # m³/s; keeps the logarithm of a still reach finite


def outlet_weight(alpha: Values, beta: Values) -> Floats:
    """γ of eq. 13: the outlet point's weight in λ*, where a share α of the flow is withdrawn.

    α and `Pipe.beta` lie from 0 to 1. The rms error in λ* is 0.3 % for α up to 0.3, and 4 % for α
    from 0.5 to 0.7.

    >>> round(float(outlet_weight(0.2, 0.5)), 3)
    0.404
    """
    alpha = np.asarray(alpha)
    third, second, first = _OUTLET_CUBIC
    c = ((third * alpha + second) * alpha + first) * alpha
    # The published cubic passes 1 just short of α = 1, where γ would turn negative.
    c = np.minimum(c, _MOST_C)
    return beta * (1 - c) / (1 - c * beta)


class Loading(NamedTuple):
    """How one operating point's flow is distributed over the reaches, weighted by their loss."""

    weight: float  # Σ loss share × flow², in (m³/s)²
    mean: float  # of ln flow, with the flow in m³/s
    variance: float
    skew: float  # the third central moment


class Reach(NamedTuple):
    """A stretch of one bore and one flow, which its `pipes` share equally. Lengths are in m."""

    start: float
    length: float
    diameter: float
    pipes: int
    passed: float  # F of eq. 1: the share of the branch flow that has left before it

    @property
    def area(self) -> float:
        """The flow area of all its pipes together, in m²."""
        return self.pipes * math.pi * self.diameter**2 / 4


class Shape(NamedTuple):
    """How a wall's friction law appears on the section's diameter.

    λ(Re) = K × factor × law(Re × reynolds_ratio, roughness / bore). The last two are geometric
    means over the reaches, weighted by their share of the loss.
    """

    factor: float
    reynolds_ratio: float
    bore: float


@dataclass(frozen=True)
class Pipe:
    """Geometry in metres. Flows are in m³/s and viscosity is kinematic; arguments broadcast.

    Re and λ are defined on `diameter`, whatever the `bores`. Densities are in kg/m³, viscosities
    in m²/s and losses in Pa. Nothing is checked here: lengths must be above zero, and positions
    lie on the line.

    >>> pipe = Pipe(10e3, 0.5, branches=((4e3, 1.0),))
    >>> round(pipe.area, 4), round(pipe.volume), pipe.beta
    (0.1963, 1963, 0.6)
    >>> [(reach.start, reach.length) for reach in pipe.layout]
    [(0.0, 4000.0), (4000.0, 6000.0)]
    """

    length: float
    diameter: float
    rise: float = 0.0  # outlet above inlet
    gravity: float = 9.80665
    branches: tuple[tuple[float, float], ...] = ()  # (position, share), from the inlet on
    given_beta: float | None = None
    bores: tuple[tuple[float, float, int], ...] = ()  # (length, diameter, pipes), from the inlet on
    profile: tuple[tuple[float, float], ...] = ()  # (position, height above the inlet), likewise
    metered: tuple[int, ...] = ()  # which of `branches` have a meter; their shares are nominal

    @cached_property
    def area(self) -> float:
        """The flow area of `diameter`, in m²."""
        return math.pi * self.diameter**2 / 4

    @property
    def has_branches(self) -> bool:
        """Whether branches are listed, or given by β."""
        return bool(self.branches) or self.given_beta is not None

    @cached_property
    def layout(self) -> tuple[Reach, ...]:
        """The line cut at every branch and change of bore, from the inlet on.

        Without branches, two meters measure one flow: their mean, which is F = 0.5.
        """
        bores = self.bores or ((self.length, self.diameter, 1),)
        stretch = self.length / sum(length for length, _, _ in bores)
        joints = [stretch * end for end in accumulate(length for length, _, _ in bores[:-1])]
        taps = [at for at, _ in self.branches]
        passed = [0.5 if self.given_beta is None else self.given_beta]
        if taps:
            shares = [0.0, *accumulate(share for _, share in self.branches)]
            passed = [share / shares[-1] for share in shares]
        # A branch at an end, or two at one place, leave a reach of no length between them.
        cuts = sorted([(at, True) for at in taps] + [(at, False) for at in joints])
        reaches, tapped = [], 0
        for (start, is_tap), (end, _) in pairwise([(0.0, False), *cuts, (self.length, False)]):
            tapped += is_tap
            _, diameter, pipes = bores[bisect_right(joints, start)]
            reaches.append(Reach(start, end - start, diameter, pipes, passed[tapped]))
        return tuple(reaches)

    @cached_property
    def volume(self) -> float:
        """What the line holds, in m³."""
        return sum(each.length * each.area for each in self.layout)

    @cached_property
    def inertance(self) -> float:
        """Σ length / area, in 1/m. Accelerating the column takes density × this × dQ/dt in Pa."""
        return sum(each.length / each.area for each in self.layout)

    @cached_property
    def shape(self) -> Shape:
        """How the bores scale a friction law. A pipe of one bore leaves it as it is."""
        if not self.bores:
            return Shape(1.0, 1.0, self.diameter)
        pairs = list(zip(self.loss_shares.tolist(), self.layout, strict=True))
        bore = math.exp(sum(share * math.log(each.diameter) for share, each in pairs))
        pipes = math.exp(sum(share * math.log(each.pipes) for share, each in pairs))
        return Shape(float(self._resistances.sum()), self.diameter / (pipes * bore), bore)

    @cached_property
    def narrows(self) -> float:
        """The flow area in m² that governs a gas's acceleration: the reaches', weighted by loss."""
        if not self.bores:
            return self.area
        areas = np.array([each.area for each in self.layout])
        return float(self.loss_shares.dot(areas**-2.0) ** -0.5)

    @cached_property
    def heights(self) -> tuple[float, float]:
        """Mean and variance of the height in m above the inlet, weighted by the loss."""
        known = np.array(self.profile or ((0.0, 0.0), (self.length, self.rise))).T
        knots = np.union1d(known[0], self.joints)
        shares, height = np.diff(self.loss_share(knots)), np.interp(knots, *known)
        middles = (height[1:] + height[:-1]) / 2
        mean = float(shares.dot(middles))
        return mean, float(shares.dot((middles - mean) ** 2 + np.diff(height) ** 2 / 12))

    @cached_property
    def reach_lengths(self) -> Floats:
        """Each reach's share of the length."""
        return np.array([each.length / self.length for each in self.layout])

    @cached_property
    def _resistances(self) -> Floats:
        """Each reach's loss over that of a plain pipe of `diameter`, at equal flow and λ."""
        narrowing = [(self.diameter / each.diameter) ** 5 / each.pipes**2 for each in self.layout]
        return self.reach_lengths * narrowing

    @cached_property
    def loss_shares(self) -> Floats:
        """Each reach's share of the loss while all carry the same flow."""
        return self._resistances / self._resistances.sum() if self.bores else self.reach_lengths

    @cached_property
    def passed_shares(self) -> Floats:
        """F of eq. 1 on each reach."""
        return np.array([each.passed for each in self.layout])

    @cached_property
    def _reach_table(self) -> list[tuple[float, float]]:
        return list(zip(self.loss_shares.tolist(), self.passed_shares.tolist(), strict=True))

    @cached_property
    def _metering(self) -> list[tuple[int, float]]:
        """For each reach, how many metered branches lie before it, and F of the others."""
        nominal = list(accumulate(share for _, share in self.branches))
        ends = [each / nominal[-1] for each in nominal]
        own = [0.0 if n in self.metered else share for n, (_, share) in enumerate(self.branches)]
        taps = [bisect_right(ends, each.passed) for each in self.layout]
        return [
            (bisect_right(self.metered, n - 1), sum(own[:n]) / sum(own) if any(own) else 0.5)
            for n in taps
        ]

    def reach_flows(
        self, inlet_flow: float, outlet_flow: float, offtakes: Sequence[float] = ()
    ) -> list[float]:
        """The m³/s in each reach of `layout`. `offtakes` are those of the `metered` branches.

        >>> Pipe(10e3, 0.5, branches=((2e3, 3.0), (8e3, 1.0))).reach_flows(2.0, 1.0)
        [2.0, 1.25, 1.0]
        """
        if not offtakes:
            taken = inlet_flow - outlet_flow
            return [inlet_flow - passed * taken for _, passed in self._reach_table]
        before = [0.0, *accumulate(offtakes)]
        rest = inlet_flow - outlet_flow - before[-1]
        return [inlet_flow - before[n] - passed * rest for n, passed in self._metering]

    @cached_property
    def beta(self) -> float:
        """β of eq. 6: the mean share of branch flow already passed, weighted by resistance."""
        if not self.branches:
            return 0.5 if self.given_beta is None else self.given_beta
        return float((self.loss_shares * self.passed_shares).sum())

    @cached_property
    def joints(self) -> Floats:
        """The positions in m of the reaches' ends, with the inlet and the outlet."""
        return np.array([*(each.start for each in self.layout), self.length])

    def loss_share(
        self, position: Values, inlet_flow: float = 1.0, outlet_flow: float = 1.0
    ) -> Floats:
        """The share of the friction loss that lies between the inlet and these positions in m.

        >>> float(Pipe(10e3, 0.5).loss_share(2500.0))
        0.25
        """
        weights = self.loss_shares
        if self.branches and inlet_flow * outlet_flow >= 0 and inlet_flow + outlet_flow:
            weights = weights * (inlet_flow - self.passed_shares * (inlet_flow - outlet_flow)) ** 2
        spent = np.append(0, np.cumsum(weights if weights.any() else self.loss_shares))
        return np.interp(position, self.joints, spent / spent[-1])

    def position_of(self, loss_share: float, flows: Values = 1.0) -> float:
        """The inverse of `loss_share` where no branch flows, in m from the inlet.

        Given the reaches' `flows`, the share is of what a little more flow would add to the loss.

        >>> Pipe(10e3, 0.5).position_of(0.25)
        2500.0
        """
        spent = np.append(0, np.cumsum(self.loss_shares * np.maximum(np.abs(flows), _LEAST_FLOW)))
        return float(np.interp(loss_share, spent / spent[-1], self.joints))

    def passed_share(self, position: Floats) -> Floats:
        """F: the share of the branch flow that has left before these positions in m.

        A given β is taken as one branch that has this β.

        >>> pipe = Pipe(10e3, 0.5, branches=((2e3, 3.0), (8e3, 1.0)))
        >>> pipe.passed_share(np.array([1e3, 5e3, 9e3])).tolist()
        [0.0, 0.75, 1.0]
        """
        if self.given_beta is not None:
            return (position > (1 - self.given_beta) * self.length).astype(float)
        return self.passed_shares[np.searchsorted(self.joints[1:-1], position)]

    @overload
    def reynolds(self, flow: float, viscosity: float) -> float: ...
    @overload
    def reynolds(self, flow: Values, viscosity: Values) -> Any: ...
    def reynolds(self, flow: Values, viscosity: Values) -> Any:
        """Re = Q D / (A ν) on `diameter`, from m³/s and m²/s.

        >>> round(Pipe(10e3, 0.5).reynolds(0.2, 1e-6))
        509296
        """
        return flow * (self.diameter / self.area) / viscosity

    @overload
    def resistance(self, density: float) -> float: ...
    @overload
    def resistance(self, density: Values) -> Any: ...
    def resistance(self, density: Values) -> Any:
        """ρ L / (2 D A²). By Darcy-Weisbach, the loss in Pa is this × λ × flow².

        >>> round(Pipe(10e3, 0.5).resistance(1000.0) * 0.02 * 0.2**2)
        207506
        """
        return density * (self.length / (2 * self.diameter * self.area**2))

    def reaches(self, inlet_flow: Values, outlet_flow: Values) -> tuple[Floats, Floats]:
        """Flows and weights along a last axis, such that loss = resistance × Σ weight × λ(flow).

        λ is the section's `friction`. There is one entry for each reach of `layout`. Where only
        β is known there is one entry, the equivalent point of eqs. 14 and 15, and both flows must
        be above zero. Flows are in m³/s, and weights in their square.

        >>> flows, weights = Pipe(10e3, 0.5, branches=((4e3, 1.0),)).reaches(2.0, 1.0)
        >>> flows.tolist(), weights.tolist()
        ([2.0, 1.0], [1.6, 0.6])
        """
        inlet = np.asarray(inlet_flow, float)[..., None]
        outlet = np.asarray(outlet_flow, float)[..., None]
        flows = inlet - self.passed_shares * (inlet - outlet)
        if self.given_beta is None:
            return flows, self.loss_shares * flows * np.abs(flows)
        # Injections are withdrawals seen from the other end.
        larger, smaller = np.maximum(inlet, outlet), np.minimum(inlet, outlet)
        beta = np.where(inlet >= outlet, self.given_beta, 1 - self.given_beta)
        gamma = outlet_weight(1 - smaller / larger, beta)
        return flows, 1 / ((1 - gamma) / larger**2 + gamma / smaller**2)

    def loading(
        self, inlet_flow: float, outlet_flow: float, offtakes: Sequence[float] = ()
    ) -> Loading:
        """`reaches` of one point, summed up without numpy's cost per call.

        For a line that flows backwards, give all flows with their signs changed.

        >>> round(Pipe(10e3, 0.5, branches=((4e3, 1.0),)).loading(2.0, 1.0).weight, 6)
        2.2
        """
        if not self.branches:
            flow = inlet_flow - self.beta * (inlet_flow - outlet_flow)
            if self.given_beta is None:
                return Loading(flow * flow, math.log(flow), 0.0, 0.0)
            return Loading(
                self.reaches(inlet_flow, outlet_flow)[1].item(), math.log(flow), 0.0, 0.0
            )
        total = first = second = third = 0.0
        flows = self.reach_flows(inlet_flow, outlet_flow, offtakes)
        for (share, _), flow in zip(self._reach_table, flows, strict=True):
            if flow > 0:
                weight, x = share * flow * flow, math.log(flow)
                total += weight
                first += weight * x
                second += weight * x * x
                third += weight * x * x * x
        mean = first / total
        variance = second / total - mean * mean
        return Loading(total, mean, variance, third / total - mean * (3 * variance + mean * mean))

    def equivalent_point(
        self,
        inlet_flow: Values,
        outlet_flow: Values,
        loss: Values,
        density: Values,
        viscosity: Values,
    ) -> tuple[Floats, Floats]:
        """The point (Re, λ) on the pipe's friction curve that gives this loss in Pa.

        The flow must run from the inlet to the outlet.

        >>> reynolds, friction = Pipe(10e3, 0.5).equivalent_point(0.2, 0.2, 207506, 1000, 1e-6)
        >>> round(float(reynolds)), round(float(friction), 4)
        (509296, 0.02)
        """
        flows, weights = self.reaches(inlet_flow, outlet_flow)
        total = weights.sum(axis=-1)
        flow = np.exp((weights * np.log(np.maximum(flows, _LEAST_FLOW))).sum(axis=-1) / total)
        return self.reynolds(flow, viscosity), loss / (self.resistance(density) * total)

    def friction(self, reynolds: Values, roughness: Values, law: RoughnessLaw) -> Floats:
        """The section's λ at K = 1, where every wall has this roughness in m and follows `law`.

        >>> from pipedrift.hydraulics.colebrook import clamond
        >>> round(float(Pipe(10e3, 0.5).friction(1e5, 5e-5, clamond)), 6)
        0.018514
        """
        factor, ratio, bore = self.shape
        return factor * law(np.asarray(reynolds) * ratio, np.asarray(roughness) / bore)

    def friction_loss(
        self,
        inlet_flow: Values,
        outlet_flow: Values,
        density: Values,
        viscosity: Values,
        k: Values,
        roughness: Values,
        law: RoughnessLaw,
        least_reynolds: float = TURBULENT_REYNOLDS,
    ) -> Floats:
        """The loss in Pa, without the static head, where λ = k × `friction`.

        A reach below `least_reynolds`, where the law ends, has the λ of that Re.

        >>> from pipedrift.hydraulics.colebrook import clamond
        >>> round(float(Pipe(10e3, 0.5).friction_loss(0.2, 0.2, 1000, 1e-6, 1.0, 5e-4, clamond)))
        209841
        """
        flows, weights = self.reaches(inlet_flow, outlet_flow)
        reynolds = self.reynolds(np.abs(flows), np.asarray(viscosity)[..., None])
        reynolds = np.maximum(reynolds, least_reynolds / self.shape.reynolds_ratio)
        friction = self.friction(reynolds, np.asarray(roughness)[..., None], law)
        return k * self.resistance(density) * (weights * friction).sum(axis=-1)

    def deposit(self, k: float, fittings: float = 1.0) -> float:
        """The layer in m, equally thick on every reach, that explains K beside the fittings.

        >>> round(1000 * Pipe(98e3, 1.196).deposit(1.2), 1)
        22.6
        """
        if not self.bores:
            return deposit.thickness(k, self.diameter, fittings)
        return deposit.even_layer(k, self._walls, fittings)

    def deposit_multiplier(self, layer: float, fittings: float = 1.0) -> float:
        """K with a layer in m, below half the least bore: the inverse of `deposit`.

        >>> round(Pipe(98e3, 1.196).deposit_multiplier(0.0226), 2)
        1.2
        """
        return sum(share * deposit.multiplier(layer, bore, fittings) for share, bore in self._walls)

    @cached_property
    def _walls(self) -> list[tuple[float, float]]:
        shares = zip(self.loss_shares.tolist(), self.layout, strict=True)
        return [(share, each.diameter) for share, each in shares if share]
