"""One contract over all three estimators, and each paper's own results."""

import numpy as np
import pandas as pd
import pytest
from fluids.friction import Clamond

from pipedrift import PipedriftError, fit, load_settings
from pipedrift.engine.identification.base import OperatingPoints
from pipedrift.engine.identification.reference import Reference
from pipedrift.offline.fit import METHODS, read_table

DIAMETER, LENGTH, VISCOSITY = 0.3, 8000.0, 1e-6
AREA = np.pi * DIAMETER**2 / 4
every_method = pytest.mark.parametrize("method", METHODS)


def config(**more):
    sensors = {
        "inlet_pressure": {"tag": "dp", "unit": "Pa"},
        "outlet_pressure": {"value": "0 Pa"},
        "inlet_flow": {"tag": "q", "unit": "m3/s"},
        "density": {"value": "1000 kg/m3"},
        "viscosity": {"value": "1 cSt"},
    }
    pipe = {"id": "pipe", "length": "8 km", "diameter": "300 mm", "fluid": "liquid"}
    return {"section": [pipe | {"sensors": sensors} | more]}


def table(reynolds, friction):
    velocity = np.asarray(reynolds) * VISCOSITY / DIAMETER
    loss = np.asarray(friction) * LENGTH / DIAMETER * 1000 * velocity**2 / 2
    return pd.DataFrame({"dp": loss, "q": velocity * AREA})


def points(k=1.2, roughness=1e-4, span=(6e4, 6e5), count=200, noise=0.001):
    random = np.random.default_rng(1)
    reynolds = random.permutation(np.geomspace(*span, count))
    friction = [k * Clamond(each, roughness / DIAMETER) for each in reynolds]
    return table(reynolds, friction * (1 + noise * random.standard_normal(count)))


@every_method
def test_a_wide_range_of_flows_gives_the_curve_and_k(method):
    found = fit(config(), points(), method).iloc[0]
    assert (found.status, found.samples, found.separable) == ("ok", 200, True)
    truth = 1.2 * Clamond(found.reynolds, 1e-4 / DIAMETER)
    assert found.friction_factor == pytest.approx(truth, rel=0.005)
    # Eq. 19 bends differently from Colebrook-White, and the default allows real pipes 2 %.
    allowed = {"closed-form": 0.08, "bayes": 0.02, "least-squares": 0.002}[method]
    assert found.k == pytest.approx(1.2, rel=allowed)
    assert 0 < found.deposit_low_m < found.deposit_m < found.deposit_high_m
    assert found.r_squared > 0.99


@every_method
def test_one_flow_gives_the_friction_factor_and_no_claim_to_more(method):
    found = fit(config(), points(span=(3e5, 3.003e5)), method).iloc[0]
    assert found.friction_factor == pytest.approx(1.2 * Clamond(3e5, 1e-4 / DIAMETER), rel=0.005)
    assert not found.separable
    assert "flows" in found.advice


@every_method
def test_a_fixed_k_leaves_the_roughness(method):
    found = fit(config(k=1.2), points(), method).iloc[0]
    assert found.k == pytest.approx(1.2)
    assert found.roughness_m == pytest.approx(1e-4, rel=0.15)
    assert np.isnan(found.deposit_m)


@every_method
def test_a_negative_loss_is_implausible_and_gives_no_number(method):
    found = fit(config(), points() * [-1, 1], method).iloc[0]
    assert found.status == "implausible"
    assert np.isnan([found.friction_factor, found.k, found.deposit_m]).all()


@every_method
def test_points_may_come_in_any_number_of_calls(method):
    read = read_table(load_settings(config()), points(), None)
    whole, pieces = METHODS[method](read.section), METHODS[method](read.section)
    reference = Reference(AREA, None, 1000, VISCOSITY, 3e5)
    assert pieces.fit(reference).friction_factor is None
    whole.update(read.points)
    for start in range(0, 200, 70):
        pieces.update(OperatingPoints.of(read.points.rows[start : start + 70]))
        last = pieces.fit(reference)
    assert last.k.value == pytest.approx(whole.fit(reference).k.value, rel=1e-6)


def test_the_closed_form_gives_only_the_mean_in_fully_rough_flow():
    found = fit(config(), points(roughness=6e-3, span=(1e6, 1.5e6)), "closed-form").iloc[0]
    assert found.friction_factor == pytest.approx(1.2 * Clamond(1.2e6, 0.02), rel=0.001)
    assert np.isnan([found.k, found.roughness_m]).all()


def test_the_closed_form_is_exact_on_its_own_law():
    reynolds = np.geomspace(5e4, 5e5, 20)
    friction = 1.2 * 0.1212 * (32.3532 / reynolds**0.852 + 3**-5.2785) ** 0.31508
    found = fit(config(), table(reynolds, friction), "closed-form").iloc[0]
    assert (found.k, found.roughness_m / DIAMETER) == pytest.approx((1.2, 1e-3))


def test_the_default_sees_through_an_offset_that_misleads_least_squares():
    shifted = points() + np.array([2000, 0])
    found, plain = (fit(config(), each).iloc[0] for each in (shifted, points()))
    assert found.pressure_offset_pa - plain.pressure_offset_pa == pytest.approx(2000, rel=0.01)
    assert found.k == pytest.approx(plain.k, rel=0.001)
    assert found.k_low < 1.2 < found.k_high
    assert abs(fit(config(), shifted, "least-squares").k[0] / 1.2 - 1) > 0.1


@pytest.mark.parametrize(("count", "printed"), [(1, 5.0763), (2, 4.8977), (3, 4.8378), (4, 4.8093)])
def test_santos_ruiz_tables_3_and_5(count, printed):
    measured = table([47_525, 74_725, 99_490, 123_013], [0.022786, 0.021086, 0.020241, 0.019698])
    found = fit(config(k=1), measured[:count], "least-squares").iloc[0]
    assert found.roughness_m / DIAMETER == pytest.approx(printed * 1e-4, abs=0.005e-4)
    assert count < 4 or found.rmse == pytest.approx(4.47e-5, abs=0.01e-5)


def test_a_section_is_identified_under_its_twins_law():
    reynolds = np.geomspace(6e4, 6e5, 50)
    altshul = table(reynolds, 0.11 * (68 / reynolds + 3e-3) ** 0.25)
    found = fit(config(k=1, friction_law="altshul"), altshul).iloc[0]
    assert (found.friction_law, found.roughness_m) == ("altshul", pytest.approx(9e-4, rel=0.02))
    assert fit(config(k=1), altshul).roughness_m[0] < 8.6e-4


@every_method
def test_points_may_flow_either_way(method):
    one_way = points()
    both = one_way.mul((-1.0) ** np.arange(len(one_way)), axis=0)
    found, expected = (fit(config(), each, method).iloc[0] for each in (both, one_way))
    assert found.friction_factor == pytest.approx(expected.friction_factor, rel=0.002)


def test_unusable_rows_are_counted_by_reason():
    odd = pd.DataFrame({"dp": [1, 1, 1, np.nan], "q": [0, 1e-9, 1e9, 0.1]})
    counts = fit(config(), pd.concat([points(), odd])).attrs["set_aside"]
    assert counts == {"standstill": 2, "sensor_fault": 1, "no_data": 1}
    with pytest.raises(PipedriftError, match="no column for dp"):
        fit(config(), points().rename(columns={"dp": "other"}))
