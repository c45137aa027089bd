"""A main that is 10 % fouled keeps its change and its alert through edits of its configuration."""

import pytest
from fluids.friction import Clamond

from pipedrift import load_settings
from pipedrift.engine.stored.edits import foresee
from tests.support.histories import (
    FOULED,
    FOULING,
    NOW,
    Life,
    assert_still_fouled,
    fouled_life,
    jump,
    line_with,
    rescaled,
)
from tests.support.records import P_IN, P_OUT, Q_IN, Q_OUT, TEMPERATURE, fired, kinds

TRUE = FOULED.section_table()
SENSORS, CLEAN_FRICTION = TRUE["sensors"], FOULED.friction_factor(0)
PRESSURES, FLOWS = ("inlet_pressure", "outlet_pressure"), ("inlet_flow", "outlet_flow")
RENAMED = {role: each | {"tag": f"new.{role}"} for role, each in SENSORS.items()}
PRODUCT = {
    "fluid": "liquid",
    "sensors": {"density": {"value": "999 kg/m3"}, "viscosity": {"value": "1.2 cSt"}},
}


def in_unit(unit, *roles):
    return {"sensors": SENSORS | {role: SENSORS[role] | {"unit": unit} for role in roles}}


def foreseen(life, **keys):
    snapshot = life.engine.snapshot("main")
    table = Life().restart(snapshot, **keys).table
    return foresee(load_settings({"section": [table]}).section[0], snapshot)


# The edit, what changes in the readings with it, and the baseline's λ over the true one after it.
EDITS = {
    "tags": ({"sensors": RENAMED}, None, 1),
    "kPa": (in_unit("kPa", *PRESSURES), rescaled([P_IN, P_OUT], 100), 1),
    "L/s": (in_unit("L/s", *FLOWS), rescaled([Q_IN, Q_OUT], 1 / 3.6), 1),
    "t/h": (in_unit("t/h", *FLOWS), None, 1),
    "bara": (in_unit("bara", "inlet_pressure"), rescaled([P_IN], shift=1.01325), 1),
    "kelvin": (in_unit("K", "temperature"), rescaled([TEMPERATURE], shift=273.15), 1),
    "length": ({"length": "30001 m"}, None, 1),
    "diameter": ({"diameter": "580 mm"}, None, (580 / 600) ** 5),
    "elevation": ({"outlet_elevation": "11 m"}, None, 1),
    "longer window": ({"window": "2 h"}, None, 1),
    "shorter window": ({"window": "45 min"}, None, 1),
    "reference flow": (
        {"reference_flow": "720 m3/h"},
        None,
        FOULED.friction_factor(0, 0.2) / CLEAN_FRICTION,
    ),
    "a meter removed": ({"sensors": {"outlet_flow": None}}, None, 1),
    "a constant for a tag": ({"sensors": {"temperature": {"value": "12 degC"}}}, None, 1),
}


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_keeps_the_fouling(name):
    keys, change, factor = EDITS[name]
    life = fouled_life(change=change)
    assert "is kept" in foreseen(life, **keys)
    assert life.restart(**keys).changed
    # At another flow the first days, which set the baseline, have fewer samples to tell it.
    within = 0.006 if "reference_flow" in keys else 0.004
    assert life.latest.resistance_change == pytest.approx(0.1, abs=within)
    assert_still_fouled(life.until(58))
    last, bore = life.latest, float(life.table["diameter"].split()[0]) / 1000
    assert last.baseline_friction_factor == pytest.approx(factor * CLEAN_FRICTION, rel=0.01)
    wall = Clamond(last.reynolds, last.baseline_roughness_m / bore)
    assert last.baseline_k * wall == pytest.approx(last.baseline_friction_factor, rel=1e-4)
    flow = float(life.table["reference_flow"].split()[0]) / 3600
    assert last.reference_flow_m3s == pytest.approx(flow)
    speed = flow / (3.14159265 * bore**2 / 4)
    assert last.reynolds == pytest.approx(speed * bore / last.reference_viscosity_m2s)


def test_the_last_estimate_follows_a_corrected_diameter():
    life = fouled_life().restart(diameter="580 mm")
    at_once, next_one = life.latest, life.until(NOW + 0.2).results.estimates[0]
    for name in ("k", "friction_factor", "baseline_friction_factor", "reynolds"):
        assert getattr(at_once, name) == pytest.approx(getattr(next_one, name), rel=0.002)


@pytest.mark.parametrize("name", ["tags", "kPa", "L/s", "kelvin"])
def test_buffered_readings_come_through_in_the_new_unit(name):
    keys, change, _ = EDITS[name]
    edited = fouled_life(change=change).restart(**keys).until(NOW + 1).results.samples
    unedited = fouled_life().until(NOW + 1).results.samples
    assert [each.time for each in edited] == [each.time for each in unedited]
    assert edited[0].reynolds == pytest.approx(unedited[0].reynolds)
    assert edited[0].pressure_loss_pa == pytest.approx(unedited[0].pressure_loss_pa)


MISTAKES = {
    "MPa for bar": in_unit("MPa", *PRESSURES),
    "kgf/cm2 for bar": in_unit("kgf/cm2", *PRESSURES),
    "absolute for gauge": in_unit("bara", "inlet_pressure"),
    "L/s for m3/h": in_unit("L/s", *FLOWS),
    "elevation": {"outlet_elevation": "13 m"},
    "diameter": {"diameter": "500 mm"},
    "a wrong constant": {"sensors": SENSORS | {"temperature": {"value": "25 degC"}}},
    "a meter left out": {"sensors": {r: each for r, each in SENSORS.items() if r != "outlet_flow"}},
}


@pytest.mark.parametrize("name", MISTAKES)
def test_mending_an_old_mistake_keeps_the_fouling(name):
    life = Life(**MISTAKES[name]).until(NOW)
    seen = len(life.results.estimates)
    life.restart(**TRUE).until(58)
    # The change so far was measured through the mistake, and keeps what that did to it.
    assert life.changes[seen:] == pytest.approx(0.1, abs=0.015)
    assert life.latest.resistance_change_low < 0.1 < life.latest.resistance_change_high
    assert len(fired(life.results, "resistance_drift")) == 1
    assert (life.open_alerts, life.latest.status) == (["resistance_drift"], "ok")
    assert life.latest.baseline_friction_factor == pytest.approx(CLEAN_FRICTION, rel=0.015)


def test_a_constant_may_be_corrected():
    life = Life(**MISTAKES["a wrong constant"]).until(NOW)
    life.restart(sensors={"temperature": {"value": "12 degC"}}).until(56)
    assert 0.07 < life.latest.resistance_change_low < 0.1 < life.latest.resistance_change_high
    assert kinds(life.results) == [("resistance_drift", "firing")]


def test_a_baseline_is_learned_once_a_mistake_that_hid_all_is_mended():
    life = Life(**in_unit("psi", *PRESSURES)).until(3)
    assert life.latest.friction_factor is None
    life.restart(**TRUE).until(NOW)
    assert life.latest.resistance_change == pytest.approx(0.1, abs=0.005)


@pytest.mark.parametrize(
    "typo",
    [in_unit("psi", *PRESSURES), in_unit("gpm", *FLOWS), {"diameter": "60 mm"}],
    ids=["psi", "gpm", "diameter"],
)
def test_a_typo_that_stands_for_a_week_costs_no_baseline(typo):
    life = fouled_life().restart(**typo).until(47).restart(**TRUE).until(60)
    # The line had gained 0.33 % a day, and may have gone on so for part of the unseen week.
    assert life.latest.resistance_change == pytest.approx(0.1, abs=7 * 0.0033)
    assert life.latest.resistance_change_low < 0.1 < life.latest.resistance_change_high
    assert (life.open_alerts, life.origins) == (["resistance_drift"], ["record"])
    assert not fired(life.results, "resistance_drift")


@pytest.mark.parametrize("days_between", [0, 0.3, 3])
@pytest.mark.parametrize(
    "names", [("diameter", "elevation"), ("reference flow", "diameter"), ("t/h", "reference flow")]
)
def test_two_edits_in_a_row(names, days_between):
    first, second = (EDITS[name] for name in names)
    life = fouled_life().restart(**first[0]).until(NOW + days_between).restart(**second[0])
    assert_still_fouled(life.until(58), within=0.015)
    expected = first[2] * second[2] * CLEAN_FRICTION
    assert life.latest.baseline_friction_factor == pytest.approx(expected, rel=0.012)


@pytest.mark.parametrize("name", ["tags", "diameter", "elevation", "reference flow", "t/h"])
def test_an_edit_while_the_first_baseline_is_learned(name):
    keys, _, factor = EDITS[name]
    life = Life().until(0.6).restart(**keys).until(NOW)
    assert life.latest.resistance_change == pytest.approx(0.1, abs=0.01)
    assert life.latest.baseline_friction_factor == pytest.approx(factor * CLEAN_FRICTION, rel=0.01)
    assert (kinds(life.results), life.origins) == ([("resistance_drift", "firing")], ["record"])


def test_an_edit_just_after_a_cleaning_keeps_the_scales_apart():
    line = line_with([*FOULING, *jump(42, 0.1, 0.0)])
    life = fouled_life(line).until(42.6).restart(reference_flow="720 m3/h").until(50)
    assert life.origins == ["record", "detected"]
    assert life.changes[-120:] == pytest.approx(0.0, abs=0.006)


def test_fouling_that_goes_on_through_an_edit_is_not_put_down_to_it():
    life = Life().until(20).restart(reference_flow="1000 m3/h").until(NOW)
    assert life.latest.resistance_change == pytest.approx(0.1, abs=0.005)


@pytest.mark.parametrize("keys", [PRODUCT, {"sensors": RENAMED, "length": "25 km"}])
def test_an_edit_that_voids_the_baseline_is_foreseen_told_and_kept_on_record(keys):
    life = fouled_life()
    assert "a new baseline is learned" in (sentence := foreseen(life, **keys))
    life.restart(**keys).restart(length="24 km")
    assert [each.message for each in fired(life.results)] == [sentence]
    assert (life.open_alerts, life.latest) == (["baseline_reset"], None)
    life.until(46)
    assert (life.open_alerts, life.origins) == ([], ["record", "record"])
    assert life.latest.resistance_change == pytest.approx(0.0, abs=0.005)
    old = life.engine.cycles("main")[0]
    assert old.start_friction_factor == pytest.approx(CLEAN_FRICTION, rel=0.005)
    assert (old.state, old.resistance_change) == ("closed", pytest.approx(0.1, abs=0.005))


def test_nothing_is_foreseen_for_a_threshold():
    assert foreseen(fouled_life(), alerts={"resistance_drift": "5 %"}) is None


def test_a_renamed_tag_ends_the_fault_of_its_old_name():
    life = fouled_life(change=rescaled([TEMPERATURE], shift=900)).until(41)
    assert [each.sensor for each in fired(life.results)] == ["TT-101"]
    life.restart(sensors=RENAMED).until(42)
    assert {each.sensor for each in life.engine.open_alerts("main")} == {None, "new.temperature"}
