"""Each way of describing one line gives the λ of its plain description, and the true one."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from pipedrift import Engine, Readings, fit, load_settings, replay
from pipedrift.inputs.files import read_exports
from pipedrift.inputs.intake import Intake
from pipedrift.offline.simulation.gas_line import GasLine
from tests.support.environment import shared
from tests.support.layouts import HEAD, METERED, friction, record, section
from tests.support.records import frame_of

PLAIN, BRANCHED = record(), record(branched=True)
RUNNING = np.arange(len(PLAIN)) // 270 % 2
# The second of two parallel meters is shut, and reads exactly nothing, for hours on end.
PARTS = PLAIN.assign(
    A=PLAIN.F1 * (1 - 0.4 * RUNNING),
    B=PLAIN.F1 * 0.4 * RUNNING,
    GROSS=PLAIN.F2 + 80,
    BYPASS=80.0,
    LEVEL=(PLAIN.P2 / HEAD - 20) / 0.2,
    BACKWARDS=-PLAIN.F2,
    PULSES=(PLAIN.F1.cumsum().shift(fill_value=0) / 60 * 100).round() % 1e6,
    HEADLOSS=PLAIN.DP / HEAD,
    T2=PLAIN["T"] + 1,
    T3=PLAIN["T"] - 1,
)
SUM = {"tags": ["A", "B"], "unit": "m3/h"}
DP = {"tag": "DP", "unit": "bar"}
LAYOUTS = {
    "sum": {"inlet_flow": SUM},
    "difference": {"outlet_flow": {"tag": "GROSS", "minus": ["BYPASS"], "unit": "m3/h"}},
    "mean": {"temperature": {"tags": ["T2", "T3"], "unit": "degC", "scale": 0.5}},
    "level": {"outlet_pressure": {"tag": "LEVEL", "unit": "m", "scale": 0.2, "offset": 20}},
    "reversed meter": {"outlet_flow": {"tag": "BACKWARDS", "unit": "m3/h", "scale": -1}},
    "differential and inlet": {"outlet_pressure": None, "differential_pressure": DP},
    "differential and outlet": {"inlet_pressure": None, "differential_pressure": DP},
    "differential alone": {
        "inlet_pressure": None,
        "outlet_pressure": None,
        "differential_pressure": {"tag": "HEADLOSS", "unit": "m"},
    },
}
OFFTAKES = {
    "both ends": ({}, METERED),
    "inlet": ({"outlet_flow": None}, METERED),
    "outlet": ({"inlet_flow": None}, METERED),
    "one unmetered": ({}, [{"at": "8 km", "share": 1}, METERED[0]]),
}


def last(results):
    return results.estimates.iloc[-1]


@pytest.fixture(scope="module")
def plain():
    return replay(section(), PLAIN)


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_the_plain_friction_factor(name, plain):
    config = section(LAYOUTS[name])
    found = replay(config, PARTS)
    assert (last(found).status, len(found.alerts)) == ("ok", 0)
    assert len(found.samples) >= 0.95 * len(plain.samples)
    assert last(found).friction_factor == pytest.approx(last(plain).friction_factor, rel=0.002)
    assert last(found).friction_factor == pytest.approx(friction(), rel=0.005)
    assert fit(config, PARTS[::30]).friction_factor[0] == pytest.approx(friction(), rel=0.005)


def test_a_scaled_counter_rolls_over_at_its_own_digits():
    counter = {"tag": "PULSES", "unit": "m3", "scale": 0.01}
    found = replay(section({"inlet_flow": counter, "outlet_flow": None}), PARTS)
    assert "no_data" not in set(found.windows.verdict[:-1])
    assert last(found).friction_factor == pytest.approx(friction(), rel=0.005)


def test_the_parts_of_a_sum_may_report_at_different_times():
    halves = PLAIN.assign(A=PLAIN.F1 / 2, B=PLAIN.F1 / 2)
    late = halves[["B"]][::3].shift(freq="7s")
    found = replay(section({"inlet_flow": SUM}), [halves.drop(columns="B"), late])
    assert (len(found.alerts), len(found.samples) > 100) == (0, True)
    assert last(found).friction_factor == pytest.approx(friction(), rel=0.005)


@pytest.mark.parametrize("fault", [1e7, 250.0], ids=["out of range", "frozen"])
def test_one_bad_part_spoils_the_sum_and_is_named(fault):
    halves = PLAIN.assign(A=PLAIN.F1 / 2, B=PLAIN.F1 / 2)
    halves.loc["2025-04-01 18:00":"2025-04-01 22:59", "B"] = fault
    found = replay(section({"inlet_flow": SUM}), halves)
    assert list(found.alerts.kind) == ["sensor_fault"] * 2
    assert [text.split()[0] for text in found.alerts.message] == ["B", "B"]
    assert not found.samples.time.between("2025-04-01 18:30Z", "2025-04-01 23:00Z").any()


def test_the_errors_of_a_difference_add():
    def variance(meter):
        frame = PLAIN.assign(GROSS=3 * PLAIN.F1, BYPASS=2 * PLAIN.F1)
        e = last(replay(section({"inlet_flow": meter, "outlet_flow": None}), frame))
        return (np.log(e.friction_factor_high / e.friction_factor_low) / (2 * 1.96)) ** 2

    difference = {"tags": ["GROSS"], "minus": ["BYPASS"], "unit": "m3/h"}
    # A meter's 1 % is a deviation of 1 % in λ, and these two meters have five times the flow.
    added = variance(difference) - variance({"tag": "F1", "unit": "m3/h"})
    assert added == pytest.approx(0.05**2 - 0.01**2, rel=0.02)


def test_a_differential_alone_makes_up_no_pressures():
    windows = replay(section(LAYOUTS["differential alone"]), PARTS[:200]).windows
    assert windows[["inlet_pressure_pa", "outlet_pressure_pa"]].isna().all(axis=None)


@pytest.mark.parametrize("name", OFFTAKES)
@pytest.mark.parametrize("sign", [1, -1], ids=["forwards", "backwards"])
def test_metered_offtakes_give_the_true_friction_factor(name, sign):
    sensors, branches = OFFTAKES[name]
    config, frame = section(sensors, branches=branches), BRANCHED.copy()
    if sign < 0:  # the offtakes become inflows
        frame[["F1", "F2", "B1", "B2"]] *= -1
        frame[["P1", "P2"]] = BRANCHED[["P2", "P1"]].to_numpy()
    found = replay(config, frame)
    assert (last(found).status, len(found.alerts), len(found.samples) > 110) == ("ok", 0, True)
    assert last(found).friction_factor == pytest.approx(friction(), rel=0.005)
    assert found.samples.outlet_flow_m3s[0] == pytest.approx(sign * 330 / 3600, rel=0.005)
    assert fit(config, frame[::30]).friction_factor[0] == pytest.approx(friction(), rel=0.005)


@pytest.mark.parametrize("place", [2e3, 6e3, 10e3])
def test_a_leak_between_metered_offtakes_is_sized_and_placed(place):
    found = replay(section(branches=METERED), record(44, True, leak=(place, 30.0, 36)))
    (alert,) = found.alerts.itertuples()
    assert (alert.kind, alert.severity) == ("flow_imbalance", "critical")
    assert alert.time <= pd.Timestamp("2025-04-02 14:00Z")
    assert float(alert.message.split("(")[1].split()[0]) == pytest.approx(30, rel=0.05)
    assert alert.position_m == pytest.approx(place, abs=700)


def test_a_dead_offtake_meter_is_no_leak():
    frame = BRANCHED.copy()
    frame.loc["2025-04-01 18:00":, "B1"] = np.nan
    alerts = replay(section(branches=METERED), frame).alerts
    assert [(a.kind, a.message.split()[0]) for a in alerts.itertuples()] == [("sensor_fault", "B1")]


def test_a_gas_line_gives_one_friction_factor_in_every_layout():
    line = GasLine(days=1.5, branches=((12e3, 1.0),))
    frame, table = frame_of(line), line.section_table()
    sensors, unit = table["sensors"], table["sensors"]["inlet_flow"]["unit"]
    frame["DP"] = frame["PT-101"] - frame["PT-201"]

    def found(**keys):
        return replay({"section": [table | keys]}, frame).samples.friction_factor.median()

    expected = found()
    ends = {role: each for role, each in sensors.items() if role != "outlet_pressure"}
    assert found(sensors=ends | {"differential_pressure": DP}) == pytest.approx(expected, rel=0.003)
    frame["TAKEN"] = frame["FT-101"] - frame["FT-201"]
    metered = [{"at": "12 km", "flow": {"tag": "TAKEN", "unit": unit}}]
    assert found(branches=metered) == pytest.approx(expected, rel=0.01)


def test_standard_volumes_at_another_temperature_are_the_same_gas():
    def found(flow, **gas):
        meter = {"tag": "F1", "unit": "Sm3/h"}
        config = section({"inlet_flow": meter, "outlet_flow": None}, fluid="gas")
        table = config["section"][0]
        table["gas"] = {"molar_mass": "17 g/mol", "viscosity": "0.011 cP", **gas}
        table["reference_flow"] = f"{flow} Sm3/h"
        e = fit(config, pd.DataFrame({"P1": [40.0] * 3, "P2": 38.5, "F1": flow, "T": 12.0}))
        return e.friction_factor[0], e.reynolds[0]

    warm = found(1e5 * 293.15 / 288.15, standard_temperature="20 degC")
    assert warm == pytest.approx(found(1e5), rel=1e-6)


def test_the_heating_pipe_runs_from_its_raw_meters():
    folder = shared("real", "heating-pipe")
    readings = pd.read_parquet(folder / "readings.parquet")
    expected = replay(folder / "pipedrift.toml", readings).samples.friction_factor
    table = tomllib.loads((folder / "pipedrift.toml").read_text())
    own = table["section"][0]
    own["sensors"]["outlet_flow"] = {"tag": "FT901", "minus": ["FT701", "FT711"], "unit": "m3/h"}
    summed = replay(table, readings).samples.friction_factor
    del own["sensors"]["outlet_flow"]
    for branch, tag in zip(own["branches"], ("FT701", "FT711"), strict=True):
        branch["flow"] = {"tag": tag, "unit": "m3/h"}
        del branch["share"]
    for found in (summed, replay(table, readings).samples.friction_factor):
        assert len(found) > 0.9 * len(expected)
        assert found.median() == pytest.approx(expected.median(), rel=0.02)


def readings_of(settings, frame):
    every = Readings.concatenate(list(read_exports([frame], settings, Intake())))
    return every[np.argsort(every.time, kind="stable")]


def test_results_depend_on_no_batch_cut_or_restore():
    sensors = LAYOUTS["differential and outlet"] | LAYOUTS["level"] | {"inlet_flow": SUM}
    when = [{"tag": "XV", "equals": "open"}]
    settings = load_settings(section(sensors, branches=METERED, only_when=when))
    frame = BRANCHED.assign(A=BRANCHED.F1 * 0.7, B=BRANCHED.F1 * 0.3, LEVEL=PARTS.LEVEL, XV=None)
    frame.iloc[[0, 400, 500], -1] = ["open", "shut", "open"]
    readings, whole = readings_of(settings, frame), Engine(settings)
    expected = whole.process(readings)
    expected.extend(whole.finish())
    engine = Engine(settings)
    found = engine.process(readings[:0])
    for start in range(0, len(readings), 997):
        found.extend(engine.process(readings[start : start + 997]))
        found.extend(engine.advance(engine.newest_time - 300_000))
        saved, engine = engine.snapshot("main"), Engine(settings)
        assert engine.restore("main", saved)[0] == []
    found.extend(engine.finish())
    assert expected.verdicts["main", "excluded"] == 8
    assert (found.windows, found.estimates) == (expected.windows, expected.estimates)


@pytest.mark.parametrize(
    "broken",
    [
        section(only_when=[{"tag": "B1", "above": -1}]),
        section(branches=METERED),
        section({"inlet_flow": {"tags": ["F1", "B1"], "unit": "m3/h"}}),
    ],
    ids=["state", "offtake", "part"],
)
def test_the_fault_of_a_tag_ends_when_it_is_taken_out(broken):
    old, after = load_settings(broken), Engine(load_settings(section()))
    before = Engine(old)
    before.process(
        readings_of(old, PLAIN[:300].assign(B1=np.where(np.arange(300) < 60, "0", "Bad")))
    )
    before.advance(before.newest_time)
    assert [alert.sensor for alert in before.open_alerts("main")] == ["B1"]
    after.restore("main", before.snapshot("main"))
    assert not after.open_alerts("main")


EDITS = {name: (LAYOUTS[name], {}) for name in ("sum", "level", "differential alone")} | {
    "reversed meter": (LAYOUTS["reversed meter"], {}),
    "offtakes": ({}, {"branches": METERED}),
    "only_when": ({}, {"only_when": [{"tag": "T", "above": 0}]}),
}


@pytest.mark.parametrize("name", EDITS)
@pytest.mark.parametrize("order", [1, -1], ids=["to", "from"])
def test_a_new_layout_keeps_the_fouling(name, order):
    """The loss rises by a tenth after 30 hours, and the edit follows 12 hours later."""
    frame = record(54)
    frame["DP"] *= np.where(np.arange(len(frame)) < 1800, 1.0, 1.1)
    frame = frame.assign(P1=frame.P2 + frame.DP, A=0.6 * frame.F1, B=0.4 * frame.F1)
    frame = frame.assign(
        HEADLOSS=frame.DP / HEAD, LEVEL=frame.P2 / HEAD / 0.2 - 100, BACKWARDS=-frame.F2
    )
    sensors, keys = EDITS[name]
    old, new = map(load_settings, (section(), section(sensors, **keys))[::order])
    before, after = Engine(old), Engine(new)
    before.process(readings_of(old, frame[:2527]))
    after.restore("main", before.snapshot("main"))
    results = after.process(readings_of(new, frame[2527:]))
    assert not [a.message for a in results.alerts if a.state == "firing"]
    assert len(results.samples) > 40
    assert results.estimates[-1].resistance_change == pytest.approx(0.1, abs=0.01)
