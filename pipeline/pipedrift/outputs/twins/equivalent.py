"""Pipes that lose as the fitted ones do, in a model that has no multiplier like K."""

import math
from bisect import bisect_right
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pipedrift.engine.identification.prediction import Curve
from pipedrift.hydraulics.friction import roughness_law
from pipedrift.hydraulics.pipe import TURBULENT_REYNOLDS
from pipedrift.hydraulics.types import Floats, RoughnessLaw

_LEAST_SPAN = 0.1  # of flows around the reference, however alike the samples are
_LEAST_FLOW_SHARE, _FLOWS_FITTED = 0.1, 12
_SHORTEST_LEG = 1e-6  # of the length: a model has no pipe of no length
_BORE_POWER = -0.21  # of K: the loss goes with the bore to the power of about -4.8
_LEAST_ROUGHNESS = 1e-7  # m; EPANET refuses zero
_MOST_RELATIVE_ROUGHNESS = 1 / 15  # a little past the end of Moody's chart
# Against the other flows' misses: exact at the reference flow, and near the physical bore where
# the curve leaves the bore open.
_REFERENCE_WEIGHT, _BORE_WEIGHT = 30.0, 0.01


class LossFormula(NamedTuple):
    """What a twin's program computes Darcy-Weisbach with."""

    law: RoughnessLaw
    viscosity: float
    gravity: float


class EquivalentPipe(NamedTuple):
    """`miss` is its worst relative departure from the fitted loss, over the observed flows."""

    bore: float
    roughness: float
    miss: float


class Leg(NamedTuple):
    """A twin's `pipes` side by side, up to a junction that has this elevation and demand.

    The demand is in m³/s, and the last leg's is the outlet flow.
    """

    length: float
    pipes: int
    each: EquivalentPipe
    elevation: float
    demand: float


def least_turbulent_flow(curve: Curve) -> float:
    """Below it, some reach follows no law of roughness, and each program has its own rule."""
    widest = max(reach.area / reach.diameter for reach in curve.section.pipe.layout)
    return TURBULENT_REYNOLDS * curve.viscosity * widest


def observed_flows(curve: Curve) -> Floats:
    """The reference flow, then flows that span what the samples and their reaches have seen.

    All are raised until they are turbulent.
    """
    estimate = curve.estimate
    usual = estimate.reynolds or 1.0
    low = min((estimate.reynolds_min or usual) / usual, 1 - _LEAST_SPAN)
    low = max(low * math.sqrt(np.clip(curve.outlet_ratio, 0, 1)), _LEAST_FLOW_SHARE)
    high = max((estimate.reynolds_max or usual) / usual, 1 + _LEAST_SPAN)
    flows = curve.flow * np.append(1.0, np.geomspace(low, high, _FLOWS_FITTED))
    return np.maximum(flows, least_turbulent_flow(curve))


def fitted_gradients(curve: Curve) -> Floats:
    """Metres of head lost in each metre, for each reach (rows) at each observed flow (columns)."""
    pipe, flows = curve.section.pipe, observed_flows(curve)
    whole = curve.loss(flows, flows) / (curve.density * pipe.gravity)
    # The reaches share the section's loss as their own bores and Reynolds numbers have it.
    law, local = roughness_law(curve.estimate.friction_law), []
    for reach in pipe.layout:
        reynolds = flows / reach.area * reach.diameter / curve.viscosity
        relative = np.asarray(curve.roughness / reach.diameter)
        factor = law(reynolds, relative)
        local.append(factor / (reach.diameter * reach.area**2))
    lengths = np.array([reach.length for reach in pipe.layout])
    return np.array(local) * whole / (lengths @ np.array(local))


def narrowed(curve: Curve, diameter: float) -> float:
    """About the bore that would lose as much without K."""
    return diameter * curve.k**_BORE_POWER


def equivalent_pipe(
    curve: Curve, gradient: Floats, diameter: float, pipes: int, formula: LossFormula
) -> EquivalentPipe:
    """One of `pipes` of about this diameter that share the observed flows with this gradient."""
    from scipy.optimize import least_squares

    flows = observed_flows(curve) / pipes
    start = np.log([narrowed(curve, diameter), max(curve.roughness, 10 * _LEAST_ROUGHNESS)])

    def misses(guess: Floats) -> Floats:
        bore, roughness = np.exp(guess)
        velocity = flows / (math.pi * bore**2 / 4)
        friction = formula.law(velocity * bore / formula.viscosity, np.asarray(roughness / bore))
        return friction * velocity**2 / (2 * formula.gravity * bore) / gradient - 1

    def weighted(guess: Floats) -> Floats:
        miss, moved = misses(guess), (guess - start)[:1]
        return np.concatenate((_REFERENCE_WEIGHT * miss[:1], miss[1:], _BORE_WEIGHT * moved))

    roughest = max(start[1] + 0.1, math.log(diameter * _MOST_RELATIVE_ROUGHNESS))
    bounds = [start[0] - 1, math.log(_LEAST_ROUGHNESS)], [start[0] + 1, roughest]
    best = least_squares(weighted, start, bounds=bounds).x
    return EquivalentPipe(math.exp(best[0]), math.exp(best[1]), float(np.abs(misses(best)).max()))


def legs(curve: Curve, formula: LossFormula) -> list[Leg]:
    """The line from branch to branch and from bore to bore, at the reference flow.

    The branches take their usual share of it.
    """
    section, layout = curve.section, curve.section.pipe.layout
    starts, gradients = [reach.start for reach in layout], fitted_gradients(curve)
    joints = [(b.start, 0.0) for a, b in pairwise(layout) if a.passed == b.passed]
    stops = [*sorted(_offtakes(curve) + joints), (section.length, curve.flow * curve.outlet_ratio)]
    alike: dict[tuple[float, int], EquivalentPipe] = {}
    found = []
    for (start, _), (end, demand) in pairwise([(0.0, 0.0), *stops]):
        number = bisect_right(starts, (start + end) / 2) - 1
        if (kind := (layout[number].diameter, layout[number].pipes)) not in alike:
            alike[kind] = equivalent_pipe(curve, gradients[number], *kind, formula)
        length = max(end - start, section.length * _SHORTEST_LEG)
        elevation = float(np.interp(end, *section.elevations))
        found.append(Leg(length, kind[1], alike[kind], elevation, demand))
    return found


def _offtakes(curve: Curve) -> list[tuple[float, float]]:
    """The position and the flow of each branch."""
    section, inlet = curve.section, curve.flow
    outlet, branches = inlet * curve.outlet_ratio, list(section.pipe.branches)
    if section.beta is not None and outlet != inlet:
        # One branch, placed where it gives the loss of the equivalent point.
        both, upstream, downstream = curve.loss(
            np.array([inlet, inlet, outlet]), np.array([outlet, inlet, outlet])
        )
        branches = [(section.length * float((both - downstream) / (upstream - downstream)), 1.0)]
    total = sum(share for _, share in branches)
    return [(at, (inlet - outlet) * share / total) for at, share in branches]
