"""EPANET and pandapipes, run on the exports, against the identified loss."""

import json
import math
from dataclasses import replace
from functools import cache

import jsonschema
import pandapipes
import pytest
import wntr
from CoolProp.CoolProp import PropsSI
from fluids.friction import Clamond

from pipedrift import load_settings
from pipedrift.engine.results import Estimate
from pipedrift.errors import InputError
from pipedrift.offline.simulation.line import Line
from pipedrift.outputs.twins.export import export_twin
from tests.support.environment import ROOT
from tests.support.records import run_line

pytestmark = pytest.mark.filterwarnings("ignore:Changing the headloss formula")
PLAIN = Line(days=5, interval=300, deposit=((0, 0.025),))
LINES = {
    "plain": PLAIN,
    "offtakes": replace(PLAIN, branches=((9e3, 0.6), (21e3, 0.4)), temperature=343.0),
    "injections": replace(PLAIN, branches=((12e3, 1),), withdrawn=-0.2, roughness=2e-5),
}
# Flows as shares of the reference, and the agreement asked for at each.
FLOWS = [(1.0, 0.01), (0.55, 0.02), (1.25, 0.02)]


@cache
def identified(kind, name="main"):
    line = LINES[kind]
    estimate = run_line(line, section={"id": name}).estimates[-1]
    return load_settings({"section": [line.section_table(name)]}), estimate


def head_loss(line, e, share):
    """From the estimate's own columns, reach by reach."""
    flow, start, total = e.reference_flow_m3s * share, 0, 0
    taken = flow * (1 - e.outlet_flow_ratio)
    for end, part in [*line.branches, (line.length, 0)]:
        speed = flow / (0.785398 * line.diameter**2)
        reynolds = speed * line.diameter / e.reference_viscosity_m2s
        friction = e.k * Clamond(reynolds, e.roughness_m / line.diameter)
        total += friction * (end - start) / line.diameter * speed**2 / (2 * 9.80665)
        flow, start = flow - part * taken, end
    return total


def epanet_loss(data, folder, share, ends=None):
    (folder / "twin.inp").write_bytes(data)
    model = wntr.network.WaterNetworkModel(str(folder / "twin.inp"))
    model.options.hydraulic.demand_multiplier = share
    heads = wntr.sim.EpanetSimulator(model).run_sim(str(folder / "run")).node["head"].iloc[0]
    first, last = ends or (model.reservoir_name_list[0], model.junction_name_list[-1])
    return heads[first] - heads[last]


def pandapipes_outlet(exported, share, fluid, inlet_barg):
    (section,) = exported["sections"]
    net, kelvin = pandapipes.create_empty_network(fluid=fluid), section["fluid"]["temperature_k"]
    for junction in section["junctions"]:
        pandapipes.create_junction(net, inlet_barg, kelvin, **junction)
    for pipe in section["pipes"]:
        pandapipes.create_pipe_from_parameters(net, **pipe)
    for sink in section["sinks"]:
        pandapipes.create_sink(net, **sink, scaling=share)
    pandapipes.create_ext_grid(net, 0, inlet_barg, kelvin)
    pandapipes.pipeflow(net, **exported["pipeflow"], use_numba=False)
    return net.res_junction.p_bar.iloc[-1]


def pandapipes_loss(exported, share):
    weight = exported["sections"][0]["fluid"]["density_kg_per_m3"] * 9.80665
    return (40 - pandapipes_outlet(exported, share, "water", 40)) * 1e5 / weight - PLAIN.rise


@pytest.mark.parametrize("kind", LINES)
def test_epanet_gives_the_identified_loss(tmp_path, kind):
    settings, estimate = identified(kind, 'km 449; "north" [main] of the long trunk line')
    data, _, _ = export_twin(settings, [estimate], "epanet", None, {})
    for share, tolerance in FLOWS:
        expected = head_loss(LINES[kind], estimate, share)
        assert epanet_loss(data, tmp_path, share) == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("kind", LINES)
def test_pandapipes_gives_the_identified_loss(kind):
    settings, estimate = identified(kind)
    exported = json.loads(export_twin(settings, [estimate], "pandapipes", None, {})[0])
    for share, tolerance in FLOWS:
        expected = head_loss(LINES[kind], estimate, share)
        assert pandapipes_loss(exported, share) == pytest.approx(expected, rel=tolerance)


def own_network(units, formula, roughness):
    flow, along, across = (1000, 1, 600) if units == "LPS" else (15850.32, 1 / 0.3048, 23.622)
    return (
        f"[TITLE]\nour model\n[JUNCTIONS]\nmid 0 0\nend 0 {PLAIN.reference_flow * flow}\nfar 0 0\n"
        f"[RESERVOIRS]\ntop 900\n[PIPES]\n;id from to\n"
        f"p1\ttop\tmid\t{1e4 * along}\t{across}\t{roughness}\t0.5\tOpen ;old\n"
        f"p2 mid end {2e4 * along} {across} {roughness}\n"
        f"p3 end far 100 {across} {roughness} 0 Open\n"
        f"[OPTIONS]\nUnits {units}\nHeadloss {formula}\n[END]\n"
    ).replace("\n", "\r\n")


@pytest.mark.parametrize("units", ["LPS", "GPM"])
@pytest.mark.parametrize(("formula", "roughness"), [("D-W", 0.1), ("H-W", 130), ("C-M", 0.011)])
def test_a_users_own_model_changes_only_in_its_mapped_pipes(tmp_path, units, formula, roughness):
    (settings, estimate), original = identified("plain"), own_network(units, formula, roughness)
    (tmp_path / "own.inp").write_bytes(original.encode())
    arguments = settings, [estimate], "epanet", tmp_path / "own.inp"
    data, _, _ = export_twin(*arguments, {"main": ["p1", "p2"]})
    pairs = zip(original.split("\n"), data.decode().split("\n"), strict=True)
    assert [new[:2] for old, new in pairs if old != new] == ["p1", "p2"]
    # Manning's formula goes with the square of the flow, so it can match at one flow only.
    for share, tolerance in FLOWS[: 1 if formula == "C-M" else None]:
        found = epanet_loss(data, tmp_path, share, ("top", "end"))
        assert found == pytest.approx(head_loss(PLAIN, estimate, share), rel=tolerance)
    for pipes, mend in ((["p9"], "no pipe 'p9'"), (["p3"], "map all its pipes")):
        with pytest.raises(InputError, match=mend):
            export_twin(*arguments, {"main": pipes})


def test_json_follows_the_published_schema():
    settings, estimate = identified("plain")
    (row,) = json.loads(export_twin(settings, [estimate], "json", None, {})[0])["estimates"]
    published = json.loads((ROOT / "config/estimate.v1.schema.json").read_text())
    jsonschema.validate(row, published)
    assert row.keys() == published["properties"].keys()
    assert row["k"] == estimate.k


# Length, diameter, pipes side by side, and the share of the inlet flow, past a branch at 21 km.
STRETCHES = [(10e3, 0.6, 1, 1), (11e3, 0.4, 2, 1), (3e3, 0.4, 2, 0.8), (6e3, 0.45, 1, 0.8)]
REACHES = [
    {"length": "10 km", "diameter": "600 mm"},
    {"length": "14 km", "diameter": "400 mm", "pipes": 2},
    {"length": "6 km", "diameter": "450 mm"},
]
K, ROUGHNESS = 1.25, 3e-4


def stated(table, flow, density, viscosity, outlet_ratio=1.0):
    """A section with an estimate that says K and ROUGHNESS."""
    reynolds = 4 * flow / (math.pi * 0.6 * viscosity)
    estimate = Estimate(
        time=1,
        section="main",
        status="ok",
        samples=99,
        k=K,
        roughness_m=ROUGHNESS,
        reference_flow_m3s=flow,
        outlet_flow_ratio=outlet_ratio,
        reference_density_kgm3=density,
        reference_viscosity_m2s=viscosity,
        reynolds=reynolds,
        reynolds_min=reynolds / 2,
        reynolds_max=reynolds * 1.3,
        reference_temperature_k=285.15,
    )
    return load_settings({"section": [table]}), [estimate]


def looped():
    table = replace(PLAIN, branches=((21e3, 1),)).section_table() | {"reaches": REACHES}
    return stated(table, 0.25, 999.5, 1.235e-6, 0.8)


def looped_loss(share):
    total = 0
    for length, bore, pipes, part in STRETCHES:
        speed = 0.25 * share * part / (pipes * math.pi * bore**2 / 4)
        friction = K * Clamond(speed * bore / 1.235e-6, ROUGHNESS / bore)
        total += friction * length / bore * speed**2 / (2 * 9.80665)
    return total


def test_reaches_in_series_and_side_by_side(tmp_path):
    data, _, _ = export_twin(*looped(), "epanet", None, {})
    exported = json.loads(export_twin(*looped(), "pandapipes", None, {})[0])
    for share, _ in FLOWS:
        assert epanet_loss(data, tmp_path, share) == pytest.approx(looped_loss(share), rel=0.01)
        assert pandapipes_loss(exported, share) == pytest.approx(looped_loss(share), rel=0.01)
    bores = [pipe["inner_diameter_mm"] for pipe in exported["sections"][0]["pipes"]]
    assert bores == pytest.approx([570, 380, 380, 380, 380, 430], rel=0.04)
    (tmp_path / "own.inp").write_bytes(data)
    names = [f"main-{n}" for n in range(1, 7)]
    again, _, _ = export_twin(*looped(), "epanet", tmp_path / "own.inp", {"main": names})
    assert epanet_loss(again, tmp_path, 1) == pytest.approx(looped_loss(1), rel=0.01)


def update(folder, section, pipes, mapped=None, formula="D-W", more=""):
    """`pipes` is rows of an id, two nodes, km and mm. The line runs from `top` to `end`."""
    rows = [row.split() for row in pipes.split(", ")]
    nodes = {node for row in rows for node in row[1:3]} - {"top"}
    demands = {"end": 200, "tap": 50}
    roughness = {"D-W": 0.1, "H-W": 130, "C-M": 0.011}[formula]
    (folder / "own.inp").write_text(
        "[JUNCTIONS]\n"
        + "".join(f"{node} 0 {demands.get(node, 0)}\n" for node in sorted(nodes))
        + "[RESERVOIRS]\ntop 900\n[PIPES]\n"
        + "".join(f"{n} {a} {b} {float(km) * 1000} {mm} {roughness}\n" for n, a, b, km, mm in rows)
        + f"{more}[OPTIONS]\nUnits LPS\nHeadloss {formula}\n[END]\n"
    )
    names = list(mapped or (row[0] for row in rows))
    return export_twin(*section, "epanet", folder / "own.inp", {"main": names})[0]


TWINS = "b j tap 11 400, c j tap 11 400, d tap k 3 400, e tap k 3 400"


@pytest.mark.parametrize(
    ("pipes", "formula", "more"),
    [
        *((f"a top j 10 600, {TWINS}, f k end 6 450", each, "") for each in ("D-W", "H-W", "C-M")),
        (f"f end k 6 450, {TWINS}, a j top 10 600", "H-W", ""),
        (f"a top j 10 600, {TWINS}, f v end 6 450", "D-W", "[VALVES]\ngate k v 450 TCV 0\n"),
        ("a top j 10 600, b j tap 11 530, d tap end 9 480", "H-W", ""),
        (
            "a top j 10 600, b j x 4 400, B x tap 7 400, c j y 8 400, C y tap 3 400, "
            "d tap k 3 400, e tap k 3 400, f k end 6 450",
            "D-W",
            "",
        ),
    ],
    ids=["D-W", "H-W", "C-M", "backwards", "a valve", "a skeleton", "twins cut differently"],
)
def test_reaches_in_a_users_own_model(tmp_path, pipes, formula, more):
    data = update(tmp_path, looped(), pipes, formula=formula, more=more)
    for share, _ in FLOWS[: 1 if formula == "C-M" else None]:
        found = epanet_loss(data, tmp_path, share, ("top", "end"))
        assert found == pytest.approx(looped_loss(share), rel=0.01)


@pytest.mark.parametrize(
    ("pipes", "mapped", "said"),
    [
        ("a top end 15 600, b top end 15 600", "ab", "pipes add up to 15000 m"),
        ("a top end 30 600, b top end 30 600", "ab", "side by side, not in series.*reaches"),
        ("a top j 14 600, b j k 2 600, c k end 14 600", "ac", "not in series, as nothing mapped"),
        ("a top j 15 600, b j end 15 600, c j x 2 600", "abc", "not in series, as c branches off"),
        ("a top j 10 600, b j end 10 600, c end top 10 600", "abc", "closes a ring"),
        ("a j top 15 600, b top end 15 600", "ab", "ends in the tank or reservoir top"),
        ("a top j 15 600, b j end 15 300", "ab", r"b \(line \d+\) has a bore of 300 mm.* 600 mm"),
        ("a top end 30 800", "a", "has a bore of 800 mm"),
        ("a top end 30 wide", "a", "lacks its length, diameter"),
    ],
)
def test_pipes_that_are_not_the_section_are_refused(tmp_path, pipes, mapped, said):
    with pytest.raises(InputError, match=said):
        update(tmp_path, stated(PLAIN.section_table(), 0.25, 999.5, 1.2e-6), pipes, mapped)


def test_one_of_two_pipes_side_by_side_is_not_enough(tmp_path):
    with pytest.raises(InputError, match="where the section has 2 pipes of 400 mm"):
        update(tmp_path, looped(), f"a top j 10 600, {TWINS}, f k end 6 450", "abdef")


def test_pandapipes_carries_a_gas_given_by_its_composition():
    def density(pascal):
        return PropsSI(
            "D", "P|gas", pascal, "T", 285.15, "Methane[0.92]&Ethane[0.06]&Nitrogen[0.02]"
        )

    mass, pressure, bores = 60.0, 60e5, [(10e3, 0.6, 1), (14e3, 0.4, 2), (6e3, 0.45, 1)]
    passed = []
    for length, bore, pipes in bores:
        flux = mass / (pipes * math.pi * bore**2 / 4)
        friction = K * Clamond(flux * bore / 1.1e-5, ROUGHNESS / bore)
        for _ in range(round(length / 200)):
            passed.append(pressure)
            pressure -= friction * 200 / bore * flux**2 / (2 * density(pressure))
    table = PLAIN.section_table() | {"fluid": "gas", "reaches": REACHES, "outlet_elevation": "0 m"}
    composition = {"methane": 0.92, "ethane": 0.06, "nitrogen": 0.02}
    table |= {"gas": {"composition": composition, "viscosity": "0.011 cP"}}
    table["reference_flow"] = f"{mass} kg/s"
    for role in ("inlet_flow", "outlet_flow"):
        table["sensors"][role]["unit"] = "kg/s"
    mean = density((passed[0] + pressure) / 2)
    data, _, _ = export_twin(
        *stated(table, mass / mean, mean, 1.1e-5 / mean), "pandapipes", None, {}
    )

    gas = json.loads(data)["sections"][0]["fluid"]
    assert gas["composition"] == pytest.approx(composition)
    assert gas["mean_pressure_bara"] == pytest.approx((passed[0] + pressure) / 2e5, rel=0.002)
    fluid = pandapipes.create_constant_fluid(
        "gas",
        "gas",
        density=gas["normal_density_kg_per_m3"],
        viscosity=gas["viscosity_pa_s"],
        molar_mass=gas["molar_mass_g_per_mol"],
        der_compressibility=0.0,
        heat_capacity=2200.0,
    )
    fluid.add_property("compressibility", pandapipes.FluidPropertyLinear(0, gas["compressibility"]))
    outlet = pandapipes_outlet(json.loads(data), 1, fluid, 60 - 1.01325) + 1.01325
    assert 60 - outlet == pytest.approx(60 - pressure / 1e5, rel=0.01)


def test_a_line_that_is_not_turbulent_is_exported_with_a_warning(tmp_path):
    viscous = stated(PLAIN.section_table(), 0.25, 950.0, 5e-4)  # Re is about 1,060
    data, _, warnings = export_twin(*viscous, "epanet", None, {})
    assert "not turbulent" in warnings[0]
    speed = 0.25 / (math.pi * 0.6**2 / 4)
    poiseuille = 32 * 5e-4 * PLAIN.length * speed / (9.80665 * 0.6**2)
    assert epanet_loss(data, tmp_path, 1) == pytest.approx(K * poiseuille, rel=0.05)
