"""A pipe that loses as the fitted one does, in a model that has no multiplier like K."""

import math
from typing import NamedTuple

import numpy as np

from pipedrift.engine.identification.prediction import Curve
from pipedrift.hydraulics.types import Floats, RoughnessLaw


class Reach(NamedTuple):
    """`demand` is taken at its end, in m³/s; the last one's is the outlet flow."""

    length: float
    elevation: float
    demand: float


def observed_flows(curve: Curve) -> Floats:
    """The reference flow, then flows that span what the samples and their reaches have seen."""
    estimate = curve.estimate
    usual = estimate.reynolds or 1.0
    low = min((estimate.reynolds_min or usual) / usual, 0.9) * min(curve.outlet_ratio, 1) ** 0.5
    high = max((estimate.reynolds_max or usual) / usual, 1.1)
    return curve.flow * np.append(1.0, np.geomspace(max(low, 0.1), high, 12))


def fitted_gradient(curve: Curve, flows: Floats) -> Floats:
    """The loss in metres of head for each metre of pipe."""
    pipe = curve.section.pipe
    friction = curve.friction_factor(pipe.reynolds(flows, curve.viscosity))
    return friction * (flows / pipe.area) ** 2 / (2 * pipe.gravity * pipe.diameter)


def bore_and_roughness(
    curve: Curve, law: RoughnessLaw, viscosity: float, gravity: float, stretch: float = 1.0
) -> tuple[float, float, float]:
    """Those under which Darcy-Weisbach with this law gives the fitted loss, and the worst miss.

    `stretch` is the section's length over that of the pipes which stand for it.
    """
    from scipy.optimize import least_squares

    flows = observed_flows(curve)
    wanted = fitted_gradient(curve, flows) * stretch
    diameter = curve.section.diameter
    start = np.log([diameter * (curve.k * stretch) ** -0.21, max(curve.roughness, 1e-6)])

    def misses(guess: Floats) -> Floats:
        bore, roughness = np.exp(guess)
        velocity = flows / (math.pi * bore**2 / 4)
        friction = law(velocity * bore / viscosity, np.asarray(roughness / bore))
        return friction * velocity**2 / (2 * gravity * bore) / wanted - 1

    def weighted(guess: Floats) -> Floats:
        # Exact at the reference flow, and near the physical bore where the curve leaves it open.
        miss = misses(guess)
        return np.concatenate((30 * miss[:1], miss[1:], 0.01 * (guess - start)[:1]))

    bounds = (
        [start[0] - 1, math.log(1e-7)],
        [start[0] + 1, max(start[1] + 0.1, math.log(diameter / 15))],
    )
    best = least_squares(weighted, start, bounds=bounds).x
    return math.exp(best[0]), math.exp(best[1]), float(np.abs(misses(best)).max())


def reaches(curve: Curve) -> list[Reach]:
    """With the reference flow at the inlet, and the branches taking their usual share of it."""
    section, inlet = curve.section, curve.flow
    outlet = inlet * curve.outlet_ratio
    branches = list(section.pipe.branches)
    if section.beta is not None and outlet != inlet:
        # One branch, placed where it gives the loss of the equivalent point.
        both, upstream, downstream = curve.loss(
            np.array([inlet, inlet, outlet]), np.array([outlet, inlet, outlet])
        )
        branches = [(section.length * float((both - downstream) / (upstream - downstream)), 1.0)]
    total, found, passed = sum(share for _, share in branches), [], 0.0
    stops = [(at, (inlet - outlet) * share / total) for at, share in branches]
    for at, demand in [*stops, (section.length, outlet)]:
        # A model has no pipe of no length.
        length = max(at - passed, section.length * 1e-6)
        found.append(Reach(length, float(np.interp(at, *section.elevations)), demand))
        passed = at
    return found
