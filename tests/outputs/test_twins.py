"""EPANET and pandapipes, run on the exports, against the identified loss."""

import json
from dataclasses import replace

import jsonschema
import pandapipes
import pytest
import wntr
from fluids.friction import Clamond

from pipedrift import load_settings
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


def identified(line, name="main"):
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


@pytest.mark.parametrize("kind", LINES)
def test_epanet_gives_the_identified_loss(tmp_path, kind):
    settings, estimate = identified(LINES[kind], 'km 449; "north" [main] of the long trunk line')
    data, _, _ = export_twin(settings, [estimate], "epanet", None, {})
    for share, tolerance in FLOWS:
        expected = head_loss(LINES[kind], estimate, share)
        assert epanet_loss(data, tmp_path, share) == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("kind", LINES)
def test_pandapipes_gives_the_identified_loss(kind):
    settings, estimate = identified(LINES[kind])
    exported = json.loads(export_twin(settings, [estimate], "pandapipes", None, {})[0])
    (section,) = exported["sections"]
    fluid, kelvin = section["fluid"], section["fluid"]["temperature_k"]
    for share, tolerance in FLOWS:
        net = pandapipes.create_empty_network(fluid="water")
        for junction in section["junctions"]:
            pandapipes.create_junction(net, 20, kelvin, **junction)
        for pipe in section["pipes"]:
            pandapipes.create_pipe_from_parameters(net, **pipe)
        for sink in section["sinks"]:
            pandapipes.create_sink(net, **sink, scaling=share)
        pandapipes.create_ext_grid(net, 0, 20, kelvin)
        pandapipes.pipeflow(net, **exported["pipeflow"])
        drop = (20 - net.res_junction.p_bar.iloc[-1]) * 1e5 / (fluid["density_kg_per_m3"] * 9.80665)
        assert drop - 10 == pytest.approx(head_loss(LINES[kind], estimate, share), rel=tolerance)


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
    (settings, estimate), original = identified(PLAIN), own_network(units, formula, roughness)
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
    settings, estimate = identified(PLAIN)
    (row,) = json.loads(export_twin(settings, [estimate], "json", None, {})[0])["estimates"]
    published = json.loads((ROOT / "config/estimate.v1.schema.json").read_text())
    jsonschema.validate(row, published)
    assert row.keys() == published["properties"].keys()
    assert row["k"] == estimate.k
