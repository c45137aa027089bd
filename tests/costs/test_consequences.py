import math
from dataclasses import replace

import fluids
import msgspec
import pytest
from scipy.optimize import brentq

from pipedrift import load_settings
from pipedrift.engine.costs.consequences import add_consequences
from pipedrift.engine.costs.ranking import rank_key
from pipedrift.engine.results import Estimate
from pipedrift.offline.simulation.line import Line

LINE, FLOW, DENSITY, VISCOSITY = Line(), 0.3, 999.0, 1.2e-6


def loss(flow, deposit, roughness):
    bore = LINE.diameter - 2 * deposit
    speed = flow / (math.pi / 4 * bore**2)
    friction = fluids.Colebrook(speed * bore / VISCOSITY, roughness / bore)
    return friction * LINE.length / bore * DENSITY * speed**2 / 2


def appraised(ratio, roughness, duty=0.0, keys=None, **known):
    """An exact estimate of a pipe that was clean at its baseline."""
    section = load_settings({"section": [LINE.section_table() | (keys or {})]}).section[0]
    reynolds = section.pipe.reynolds(FLOW, VISCOSITY)
    clean = fluids.Colebrook(reynolds, roughness / LINE.diameter)
    estimate = Estimate(
        time=0,
        section="main",
        status="ok",
        samples=1,
        reynolds=reynolds,
        resistance_change=ratio - 1,
        resistance_change_low=ratio * 0.999 - 1,
        resistance_change_high=ratio * 1.001 - 1,
        friction_factor=clean * ratio,
        friction_factor_low=clean * ratio * 0.98,
        friction_factor_high=clean * ratio * 1.02,
        baseline_friction_factor=clean,
        baseline_k=1.0,
        baseline_roughness_m=roughness,
        reference_flow_m3s=FLOW,
        reference_density_kgm3=DENSITY,
        **known,
    )
    add_consequences(section, estimate, duty)
    return estimate


@pytest.mark.parametrize("roughness", [1e-6, 2e-4, 5e-3])
@pytest.mark.parametrize("deposit", [0.002, 0.03])
def test_throughput_and_deposit_agree_with_a_narrowed_pipe(deposit, roughness):
    fouled = loss(FLOW, deposit, roughness)
    whole = {"deposit_m": deposit, "deposit_low_m": deposit, "deposit_high_m": deposit + 0.01}
    e = appraised(fouled / loss(FLOW, 0, roughness), roughness, **whole)
    lost = 1 - FLOW / brentq(lambda flow: loss(flow, 0, roughness) - fouled, FLOW, 2 * FLOW)
    assert e.throughput_loss == pytest.approx(lost, rel=0.01)
    assert e.throughput_loss_low < lost < e.throughput_loss_high
    assert e.deposit_growth_m == pytest.approx(deposit, rel=0.01)
    assert (
        0.8 * deposit < e.deposit_growth_low_m < deposit < e.deposit_growth_high_m < 1.2 * deposit
    )
    volume = math.pi / 4 * (LINE.diameter**2 - (LINE.diameter - 2 * deposit) ** 2) * LINE.length
    assert e.deposit_growth_low_m3 < volume < e.deposit_growth_high_m3
    assert e.deposit_growth_m3 == pytest.approx(volume, rel=0.01)


def test_a_wall_that_may_only_have_roughened_proves_no_deposit():
    ratio = loss(FLOW, 0, 1e-3) / loss(FLOW, 0, 2e-4)
    e = appraised(ratio, 2e-4, deposit_m=0.005, deposit_low_m=0.0, deposit_high_m=0.02)
    assert e.deposit_growth_low_m == e.deposit_growth_low_m3 == 0
    assert appraised(ratio, 2e-4, keys={"k": 1.0}).deposit_growth_m is None


def test_the_cost_is_that_of_the_extra_head_at_the_flows_run():
    clean, fouled = loss(FLOW, 0, 2e-4), loss(FLOW, 0.01, 2e-4)
    area = math.pi / 4 * LINE.diameter**2
    half_the_day = LINE.length / LINE.diameter * DENSITY * (FLOW / area) ** 2 / 2 * FLOW / 2
    keys = {"energy_price": 0.25, "pump_efficiency": "80 %"}
    e = appraised(fouled / clean, 2e-4, half_the_day, keys)
    watts = (fouled - clean) * FLOW / 0.8
    assert e.power_loss_low_w < watts < e.power_loss_high_w
    assert e.energy_loss_j_per_day == pytest.approx(watts * 12 * 3600)
    assert e.cost_low_per_day < e.cost_per_day < e.cost_high_per_day
    assert e.cost_per_day == pytest.approx(watts / 1000 * 12 * 0.25)
    assert appraised(fouled / clean, 2e-4, half_the_day).cost_per_day is None


def test_the_efficiency_factor_gives_the_flow_back_in_panhandle_a():
    table = replace(LINE, length=80e3).section_table() | {
        "fluid": "gas",
        "gas": {"molar_mass": "17.4 g/mol", "viscosity": "0.011 cP"},
        "reference_flow": "60 kg/s",
    }
    for meter in ("inlet_flow", "outlet_flow"):
        table["sensors"][meter]["unit"] = "kg/s"
    section, friction, kelvin = load_settings({"section": [table]}).section[0], 0.0115, 285.0
    flux, speed_squared = 60 / section.pipe.area, 8.314462618 * kelvin / 0.0174
    outlet = math.sqrt(70e5**2 - friction * 80e3 / LINE.diameter * flux**2 * speed_squared)
    known = {"reference_flow_m3s": 60 / 45, "reference_density_kgm3": 45}
    e = Estimate(time=0, section="main", status="ok", samples=1, friction_factor=friction, **known)
    add_consequences(section, e, 0.0)
    standard_flow = fluids.Panhandle_A(
        17.4 / 28.9647, kelvin, 80e3, LINE.diameter, 70e5, outlet, E=e.efficiency_factor
    )
    assert standard_flow * 101325 * 0.0174 / (8.314462618 * 288.7) == pytest.approx(60, rel=1e-6)


def test_the_fleet_goes_by_cost_and_then_by_throughput():
    def estimate(**known):
        return Estimate(time=0, section="", status="ok", samples=1, **known)

    fleet = {
        "silent": None,
        "learning": estimate(),
        "choked": estimate(throughput_loss=0.3),
        "narrowed": estimate(throughput_loss=0.1),
        "cheap": estimate(cost_per_day=0.0, throughput_loss=0.2),
        "dear": estimate(cost_per_day=80.0, throughput_loss=0.01),
        "half cleaned": estimate(
            cost_per_day=1.0, clean_friction_factor=0.02, excess_cost_per_day=200.0
        ),
    }
    ranked = sorted(fleet, key=lambda name: rank_key(name, fleet[name]))
    assert ranked == ["half cleaned", "dear", "cheap", "choked", "narrowed", "learning", "silent"]


def test_the_deposit_lies_on_every_wall_of_a_line_of_several_bores():
    reaches, layer = [(10e3, 0.6, 1), (20e3, 0.45, 2)], 0.004

    def whole_loss(deposit):
        return sum(
            loss(FLOW / pipes, (LINE.diameter - bore) / 2 + deposit, 2e-4) * length / LINE.length
            for length, bore, pipes in reaches
        )

    tables = [{"length": f"{a} m", "diameter": f"{b} m", "pipes": n} for a, b, n in reaches]
    e = appraised(
        whole_loss(layer) / whole_loss(0), 2e-4, keys={"reaches": tables}, deposit_m=layer
    )
    volume = sum(math.pi * layer * (bore - layer) * length * n for length, bore, n in reaches)
    assert (e.deposit_growth_m, e.deposit_growth_m3) == pytest.approx((layer, volume), rel=0.02)


def test_a_doubtful_baseline_cannot_cost_more_than_all_of_the_friction():
    section = load_settings({"section": [LINE.section_table()]}).section[0]
    e = msgspec.structs.replace(
        appraised(6.0, 2e-4),
        resistance_change_low=0.6,
        resistance_change_high=28.0,
        friction_factor_low=0.09,
        friction_factor_high=0.11,
    )
    add_consequences(section, e, 0.0)
    watts = LINE.length / LINE.diameter * DENSITY / 2 * FLOW**3 / section.pipe.area**2
    assert 0.03 * watts < e.power_loss_low_w < e.power_loss_high_w < 0.11 * watts
