"""A bypass that opens for six hours, signalled by every kind of state tag."""

import json

import numpy as np
import pandas as pd
import pytest

from pipedrift import fit, load_settings, replay
from tests.support.decoding import NOW, STAMP, decoder, rows_of
from tests.support.decoding import record as message
from tests.support.environment import run_cli
from tests.support.layouts import METERED, friction, record, section
from tests.support.records import toml_text

RECORD = record(hours=36)
IS_OPEN = (RECORD.index >= "2025-04-02 02:05Z") & (RECORD.index < "2025-04-02 08:00Z")
RECORD.loc[IS_OPEN, "F2"] *= 0.7
STATES = {
    "number": ((0, 2), {"equals": 0}),
    "boolean": ((False, True), {"equals": False}),
    "boolean for a number": ((False, True), {"below": 0.5}),
    "number for a boolean": ((1, 0), {"equals": True}),
    "word": (("Closed", "OPEN"), {"equals": "closed"}),
    "running": (("Running", "Fault"), {"equals": "running"}),
    "range": ((48.5, 99.0), {"above": 40, "below": 60}),
}


def described(name):
    (shut, opened), condition = STATES[name]
    frame = RECORD.assign(XV=np.where(IS_OPEN, opened, shut))
    return section(only_when=[{"tag": "XV", **condition}]), frame


def assert_left_out(found):
    assert (len(found.alerts), (found.windows.verdict == "excluded").sum()) == (0, 24)
    assert found.estimates.friction_factor.iloc[-1] == pytest.approx(friction(), rel=0.005)


def test_without_the_condition_it_looks_like_a_leak():
    assert "flow_imbalance" in set(replay(section(), RECORD).alerts.kind)


@pytest.mark.parametrize("name", STATES)
def test_other_states_are_not_fitted_and_raise_nothing(name):
    config, frame = described(name)
    assert_left_out(replay(config, frame))
    assert fit(config, frame[::60]).attrs["set_aside"] == {"excluded": 5}


@pytest.mark.parametrize("name", ["word", "boolean"])
@pytest.mark.parametrize("layout", ["wide.csv", "long.csv", "wide.parquet", "own file.csv"])
def test_a_state_is_read_from_files(name, layout, tmp_path):
    (config, frame), path = described(name), tmp_path / layout
    files = [path]
    if layout == "long.csv":
        frame.astype(object).melt(var_name="tag", ignore_index=False).sort_index().to_csv(path)
    elif layout == "own file.csv":  # with its changes alone
        frame.XV[frame.XV.shift() != frame.XV].to_csv(path)
        files.append(RECORD)
    else:
        (frame.to_csv if path.suffix == ".csv" else frame.to_parquet)(path)
    assert_left_out(replay(config, files))


def test_a_state_that_is_broken_briefly_still_counts():
    config, frame = described("number")
    frame.loc["2025-04-01 12:07Z", "XV"] = 2
    windows = replay(config, frame).windows.set_index("time")
    assert windows.verdict["2025-04-01 12:15Z"] == "excluded"


def test_silence_in_another_state_raises_nothing():
    config, frame = described("word")
    quiet = (frame.index > "2025-04-02 02:05Z") & IS_OPEN
    assert replay(config, frame[~quiet]).alerts.empty


def test_an_unknown_state_is_a_fault_of_its_tag():
    config, frame = described("word")
    frame["XV"] = frame.XV.replace("OPEN", "Comm Fail")
    found = replay(config, frame)
    reported = [(a.kind, a.message.split()[0]) for a in found.alerts.itertuples()]
    assert reported == [("sensor_fault", "XV")] * 2
    assert not found.samples.time.between("2025-04-02 02:15Z", "2025-04-02 08:00Z").any()


def test_messages_carry_states_as_numbers_booleans_and_words():
    settings = load_settings(section(only_when=[{"tag": "XV", "equals": "open"}]))
    values = ["Open", " OPEN ", "closed", True, "false", 3, "Bad Input"]
    sent = [{"tag": "XV", "time": STAMP, "value": each} for each in values]
    sent.append({"tag": "P1", "time": STAMP, "value": "open"})
    found = decoder(settings).decode([message(each) for each in sent], NOW)
    numbers = [value for _, _, value in rows_of(found)]
    assert numbers[3:] == [1, 0, 3, None, None]
    assert settings.section[0].only_when[0].holds(np.array(numbers[:3])).tolist() == [1, 1, 0]


def test_the_service_gives_the_results_of_replay(tmp_path, kafka, database):
    frame = record(hours=8, branched=True)
    frame = frame.assign(A=frame.F1 * 0.3, B=frame.F1 * 0.7, XV="open")
    frame.iloc[200:260, -1] = "closed"
    sensors = {"inlet_flow": {"tags": ["A", "B"], "unit": "m3/h"}, "outlet_pressure": None}
    sensors["differential_pressure"] = {"tag": "DP", "unit": "bar"}
    tables = section(sensors, branches=METERED, only_when=[{"tag": "XV", "equals": "open"}])
    config, file = tmp_path / "pipedrift.toml", tmp_path / "readings.csv"
    servers = {"influxdb": database.table(), "http": {"port": 0}}
    config.write_text(toml_text(tables | servers) + kafka.toml())
    frame.to_csv(file)
    kafka.create(1)
    assert run_cli("publish", config, file).returncode == 0
    assert run_cli("run", config, "--until-idle").returncode == 0
    latest = json.loads(kafka.read(f"{kafka.prefix}.estimates")[-1].value)
    expected = replay(config, file).estimates.set_index("time").loc[pd.Timestamp(latest["time"])]
    assert latest["samples"] == expected.samples > 20
    assert latest["friction_factor"] == pytest.approx(expected.friction_factor, rel=1e-9)
