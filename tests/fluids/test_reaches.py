"""Bores in series, pipes side by side, and flow either way, against EPANET and `fluids`."""

import math

import numpy as np
import pytest
import wntr
from fluids.friction import Clamond

from pipedrift.engine.sampling.conditions import OperatingPoint, flow_regime
from pipedrift.hydraulics import colebrook, correlations
from pipedrift.hydraulics.pipe import Pipe
from tests.support.fluids import reynolds_and_friction, section_of

BORES = ((3000, 0.55, 1), (5000, 0.35, 2), (2000, 0.4, 1))
UNITS = {"inlet_pressure": "Pa", "outlet_pressure": "Pa", "inlet_flow": "m3/s"}
UNITS |= {"outlet_flow": "m3/s", "temperature": "K"}
BRANCHES = [{"at": "2 km", "share": 3}, {"at": "8 km", "share": 1}]


def loss_by_fluids(parts, roughness=3e-4, layer=0.0):
    """Of water at 1000 kg/m³ and 1 cSt. `parts` are lengths, diameters, pipes and flows."""
    total = 0.0
    for length, diameter, pipes, flow in parts:
        bore = diameter - 2 * layer
        speed = flow / (pipes * math.pi * bore**2 / 4)
        friction = Clamond(abs(speed) * bore / 1e-6, roughness / bore)
        total += friction * length / bore * 500 * speed * abs(speed)
    return total


def water_section(**keys):
    return section_of(UNITS, length="10 km", diameter="500 mm", fluid="water", **keys)


def point_of(inlet, outlet, loss=1.0, viscosity=1e-6):
    return OperatingPoint(inlet, outlet, loss, 1000.0, viscosity, 285.0, 3e5, 2e5)


@pytest.mark.parametrize("roughness", [1e-6, 3e-4, 3e-3])
@pytest.mark.parametrize("diameter", [0.3, 0.45, 0.8])
def test_the_loss_does_not_depend_on_the_diameter_that_defines_lambda(roughness, diameter):
    pipe = Pipe(10e3, diameter, bores=BORES)
    for flow in (0.03, 0.3):
        found = pipe.friction_loss(flow, flow, 1000, 1e-6, 1.0, roughness, colebrook.clamond)
        truth = loss_by_fluids([(*bore, flow) for bore in BORES], roughness)
        assert found == pytest.approx(truth, rel=0.004)
        _, friction = pipe.equivalent_point(flow, flow, truth, 1000, 1e-6)
        speed = flow / (math.pi * diameter**2 / 4)
        assert friction == pytest.approx(truth / (10e3 / diameter * 500 * speed**2))


@pytest.mark.filterwarnings("ignore:Changing the headloss formula")
def test_twin_mains_with_branches_lose_what_epanet_finds(tmp_path):
    model = wntr.network.WaterNetworkModel()
    model.options.hydraulic.headloss = "D-W"
    model.add_reservoir("0", base_head=200)
    for name, demand in (("2", 0.03), ("3", 0), ("8", 0.01), ("10", 0.21)):
        model.add_junction(name, demand)
    links = [
        ("0", "2", 0.55),
        ("2", "3", 0.55),
        ("3", "8", 0.35),
        ("3", "8", 0.35),
        ("8", "10", 0.4),
    ]
    for number, (start, end, bore) in enumerate(links):
        model.add_pipe(f"p{number}", start, end, 1000 * (int(end) - int(start)), bore, 3e-4)
    heads = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "net")).node["head"].iloc[0]
    pipe = Pipe(10e3, 0.5, branches=((2e3, 3), (8e3, 1)), bores=BORES)
    found = pipe.friction_loss(0.25, 0.21, 1, 1.022e-6, 1.0, 3e-4, correlations.swamee_jain)
    assert found / 9.80665 == pytest.approx(200 - heads["10"], rel=0.004)
    spent = [(200 - heads[name]) / (200 - heads["10"]) for name in ("2", "3", "8")]
    assert pipe.loss_share(np.array([2e3, 3e3, 8e3]), 0.25, 0.21) == pytest.approx(spent, abs=0.015)


def test_the_geometry_is_that_of_the_bores():
    pipe = Pipe(10e3, 0.5, bores=BORES, branches=((0, 1), (3e3, 1), (10e3, 2)))
    areas = [(length, pipes * math.pi * bore**2 / 4) for length, bore, pipes in BORES]
    assert pipe.volume == pytest.approx(sum(length * area for length, area in areas))
    assert pipe.inertance == pytest.approx(sum(length / area for length, area in areas))
    assert [(r.start, r.diameter, r.passed) for r in pipe.layout if r.length] == [
        (0, 0.55, 0.25),
        (3e3, 0.35, 0.5),
        (8e3, 0.4, 0.5),
    ]
    assert pipe.position_of(float(pipe.loss_share(4321.0))) == pytest.approx(4321)


@pytest.mark.parametrize("layer", [0.0, 0.002, 0.02, 0.1])
def test_an_even_layer_over_several_bores_is_recovered(layer):
    pipe, parts = Pipe(10e3, 0.5, bores=BORES), [(*bore, 0.2) for bore in BORES]
    assert pipe.deposit(pipe.deposit_multiplier(layer, 1.03), 1.03) == pytest.approx(layer)
    # K is defined on a smooth wall's exponent of the bore, to which rougher walls add their own.
    k = loss_by_fluids(parts, 1e-6, layer) / loss_by_fluids(parts, 1e-6)
    assert pipe.deposit(k) == pytest.approx(layer, rel=0.03)


@pytest.mark.parametrize(
    ("inlet", "outlet"), [(0.25, 0.2), (-0.2, -0.25), (-0.25, -0.2), (0.0, 0.25), (-0.25, 0.0)]
)
def test_flow_either_way_and_a_collector_give_the_walls_friction(inlet, outlet):
    flows = (inlet, inlet + 0.75 * (outlet - inlet), outlet)
    parts = [(x, 0.5, 1, flow) for x, flow in zip((2e3, 6e3, 2e3), flows, strict=True) if flow]
    section, point = (
        water_section(branches=BRANCHES),
        point_of(inlet, outlet, loss_by_fluids(parts)),
    )
    assert flow_regime(section, point) is None
    ahead = point.forward()
    assert ahead.direction == point.direction == math.copysign(1, inlet + outlet)
    assert min(ahead.inlet_flow, ahead.outlet_flow, ahead.loss) >= 0
    assert ahead.inlet_pressure == (3e5 if point.direction > 0 else 2e5)
    assert ahead.forward() == ahead
    reynolds, friction = reynolds_and_friction(section, [point, ahead])
    # The reaches' flows spread about that point: the curve counts by its moments, as in the filter.
    x = np.linspace(-1.5, 0.5, 9)
    curve = np.polyfit(x, [Clamond(each, 3e-4 / 0.5) for each in reynolds[0] * np.exp(x)], 3)
    _, _, variance, skew = point.loading(section.pipe)
    assert friction == pytest.approx(curve @ [skew, variance, 0, 1], rel=0.001)


@pytest.mark.parametrize(
    ("keys", "point", "verdict"),
    [
        ({}, point_of(0.001, -0.001), "standstill"),
        ({}, point_of(0.2, -0.1), "reverse_flow"),
        ({"branches": BRANCHES}, point_of(0.1, -0.2), "reverse_flow"),
        ({"beta": 0.5}, point_of(0.0, 0.2), "dead_end"),
        ({"beta": 0.5}, point_of(-0.2, -0.15), None),
        ({}, point_of(0.2, 0.2, viscosity=2.3e-4), None),  # laminar, which is fitted
        ({}, point_of(-0.2, -0.2, viscosity=2.1e-4), "transitional"),
        ({}, point_of(0.2, 0.2, viscosity=1.2e-4), None),
        (
            {"reaches": [{"length": "10 km", "diameter": "500 mm", "pipes": 2}]},
            point_of(0.2, 0.2, viscosity=1e-4),
            "transitional",
        ),
    ],
)
def test_flow_regimes(keys, point, verdict):
    assert flow_regime(water_section(**keys), point) == verdict
