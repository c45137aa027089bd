from dataclasses import replace

import numpy as np
import pytest
from fluids import K_from_f, dP_from_K
from fluids.friction import Clamond

from benchmarks import stochastic
from pipedrift.hydraulics import colebrook, deposit, figures
from pipedrift.hydraulics.pipe import Pipe, outlet_weight

BRANCHED = Pipe(98e3, 1.196, branches=((41e3, 7), (66e3, 3)))


def loss_by_fluids(reaches, bore=1.196, roughness=5e-4):
    """Of water at 1000 kg/m³ and 1 cSt. `reaches` are lengths and flows."""
    speeds = [(length, flow / (np.pi * bore**2 / 4)) for length, flow in reaches]
    return sum(
        dP_from_K(K_from_f(Clamond(v * bore / 1e-6, roughness / bore), length, bore), 1000, v)
        for length, v in speeds
    )


@pytest.mark.parametrize("outlet", [0.8, 1.25])
def test_reaches_and_the_equivalent_point_match_a_sum_by_fluids(outlet):
    loss = loss_by_fluids([(41e3, 1.0), (25e3, 0.3 + 0.7 * outlet), (32e3, outlet)])
    found = BRANCHED.friction_loss(1.0, outlet, 1000, 1e-6, 1.0, 5e-4, colebrook.clamond)
    assert found == pytest.approx(loss, rel=1e-12)
    assert BRANCHED.beta == pytest.approx((25 * 0.7 + 32) / 98)
    by_beta = replace(BRANCHED, branches=(), given_beta=BRANCHED.beta)
    # One point stands for the reaches up to the curve's bend; eq. 14 errs by 0.3 % rms.
    for pipe, tolerance in ((BRANCHED, 3e-4), (by_beta, 0.006)):
        reynolds, equivalent = pipe.equivalent_point(1.0, outlet, loss, 1000, 1e-6)
        assert equivalent == pytest.approx(Clamond(reynolds, 5e-4 / 1.196), rel=tolerance)


def test_the_stochastic_study_gives_the_papers_figures():
    alpha, beta, gamma, error = stochastic.draw(1500)
    rmse, explained = stochastic.quality(outlet_weight(alpha, beta), gamma)
    assert rmse < 0.02
    assert explained > 0.99
    assert np.sqrt(np.mean(error[(alpha > 0.1) & (alpha < 0.3)] ** 2)) < 0.004


@pytest.mark.parametrize("layer", [0.005, 0.02, 0.05])
def test_k_and_apparent_roughness_stand_for_a_narrowed_bore(layer):
    k, apparent = deposit.multiplier(layer, 1.196), deposit.apparent_roughness(5e-4, layer, 1.196)
    for flow in (0.3, 1.0, 2.0):
        narrowed = loss_by_fluids([(1e4, flow)], 1.196 - 2 * layer)
        assert k * loss_by_fluids([(1e4, flow)], roughness=apparent) == pytest.approx(
            narrowed, 0.01
        )
    assert deposit.thickness(k, 1.196) == pytest.approx(layer)
    assert deposit.surface_roughness(apparent, layer, 1.196) == pytest.approx(5e-4)


def test_operators_figures_follow_from_the_head_loss():
    pipe, flow = Pipe(1000, 0.3), 0.1
    # Hazen and Williams: v = 0.849 C R^0.63 S^0.54.
    slope = (flow / pipe.area / (0.849 * 120 * 0.075**0.63)) ** (1 / 0.54)
    darcy = slope * 2 * 9.80665 * 0.3 / (flow / pipe.area) ** 2
    assert figures.hazen_williams_c(darcy, flow, pipe) == pytest.approx(120, rel=0.002)
    power = figures.friction_power(darcy, flow, 1000, pipe)
    assert power == pytest.approx(1000 * 9.80665 * slope * 1000 * flow)
