"""What a newcomer gets wrong, and the messages that they get."""

import re
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from pipedrift import fit, load_settings, replay
from pipedrift.cli.check import check
from pipedrift.cli.init import init
from pipedrift.errors import ConfigError, InputError
from pipedrift.inputs.files.event_log import read_event_log
from pipedrift.service.declarations.record import event_declaration
from tests.support.layouts import AREA, BORE, FLOW, LENGTH, WATER, friction, record, section
from tests.support.records import toml_text

RECORD = record()


@pytest.fixture
def checked(tmp_path, capsys):
    def run(tables, frame=None):
        (config := tmp_path / "site.toml").write_text(toml_text(tables))
        if frame is not None:
            frame.to_csv(tmp_path / "readings.csv")
        check(config, None if frame is None else [tmp_path / "readings.csv"], offline=True)
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("key", "number", "meant"),
    [
        ("pump_efficiency", 0.8, '"80 %"'),
        ("pump_efficiency", 80, '"80 %"'),
        ("diameter", 800, '"800 mm"'),
        ("diameter", 24, '"24 mm" or "24 in"'),
        ("clean_roughness", 0.5, '"0.5 mm"'),
    ],
)
def test_a_bare_number_is_offered_its_plausible_unit(key, number, meant):
    with pytest.raises(ConfigError, match=f"needs a unit, as in {meant}$"):
        load_settings(section(**{key: number}))


def test_sizes_that_no_pump_or_pipe_has_are_warned_of(caplog):
    load_settings(section(pump_efficiency="80 %"))
    assert not caplog.text
    load_settings(section(pump_efficiency="0.8 %", diameter="800 m"))
    assert re.search('no pump has .* write "80 %"', caplog.text)
    assert "no pipe has a diameter of 800 m" in caplog.text


def test_check_shows_a_years_cost_at_the_price(checked):
    config = section(energy_price=12, pump_efficiency="80 %")
    assert "each kW costs 105,192 a year" in checked(config)
    loss = friction() * LENGTH / BORE * WATER.rho * (FLOW / 3600 / AREA) ** 2 / 2
    cost = re.search(r"friction at 500 m3/h about ([\d,]+)", checked(config, RECORD))[1]
    expected = loss * FLOW / 3600 / 0.8 / 1000 * 8766 * 12
    assert float(cost.replace(",", "")) == pytest.approx(expected, rel=0.02)


def test_check_does_the_hydraulics(checked):
    said = re.search(r"friction factor of about (\S+)", checked(section(), RECORD))
    assert float(said[1]) == pytest.approx(friction(), rel=0.01)
    with pytest.raises(InputError, match=r"Section main: .*pressure tags are swapped"):
        checked(section(), RECORD.rename(columns={"P1": "P2", "P2": "P1"}))
    assert "no estimate: in 120 of 120" in checked(section(), RECORD.assign(F1=0.0, F2=0.0))


def test_check_reads_every_layout(checked):
    level = {"tag": "LT", "unit": "bar", "scale": 0.04}
    config = section({"outlet_pressure": level}, only_when=[{"tag": "XV", "equals": "open"}])
    said = checked(config, RECORD.assign(**{"LT [%]": RECORD.P2 * 25, "XV": "open"}))
    assert re.search(r"LT: 1,800 good readings, 2\.\d+ to 3\.\d+ bar as scaled", said)
    assert "XV: 1,800 good readings, a state" in said
    assert "friction factor of about" in said


def daily():
    """A month that holds a day of 23 hours."""
    frame = record(hours=720, step="24h")
    frame.index = pd.date_range("2025-03-15", periods=len(frame), name="date")
    return frame


def test_check_proposes_keys_for_daily_figures_that_work(checked):
    zone = {"input": {"timezone": "Europe/Berlin"}}
    said, config = checked(section() | zone, daily()), section() | zone
    table = config["section"][0]
    keys = dict(re.findall(r'(\w+) = "([^"]+)"', said))
    table |= {key: keys.pop(key) for key in ("window", "window_timezone")}
    assert keys.keys() == {"interpolation", "max_age"}
    table["sensors"] = {role: each | keys for role, each in table["sensors"].items()}
    assert "try" not in checked(config, daily())
    found = replay(config, daily())
    local = found.windows.time.dt.tz_convert("Europe/Berlin")
    assert list(local.dt.tz_localize(None)) == list(daily().index + pd.Timedelta(days=1))
    assert found.windows.inlet_flow_m3s.to_numpy() * 3600 == pytest.approx(daily().F1.to_numpy())
    assert (len(found.samples) > 20, len(found.alerts)) == (True, 0)
    assert found.estimates.friction_factor.iloc[-1] == pytest.approx(friction(), rel=0.01)


def test_init_writes_the_keys_for_daily_figures(tmp_path):
    titles = {"P1": "P in [bar]", "P2": "P out [bar]", "F1": "FT-1 [m3/h]"}
    daily()[list(titles)].rename(columns=titles).to_csv(file := tmp_path / "days.csv")
    init([file], out := tmp_path / "site.toml")
    text = out.read_text().replace("? km", "12 km").replace("? mm", "400 mm").replace("? m", "0 m")
    out.write_text(text.replace("? degC", "12 degC").replace("# timezone", "timezone"))
    assert load_settings(out).section[0].window == 86400
    assert len(replay(out, file).samples) > 20


def test_a_bore_that_is_too_small_is_reported_with_one_that_fits():
    frame, config = record(roughness=1e-4), section(diameter="375 mm")
    for e in (replay(config, frame).estimates.iloc[-1], fit(config, frame[::30]).iloc[0]):
        assert (e.status, np.isnan(e.deposit_m)) == ("implausible", True)
        bore = float(re.search(r"no pipe is smoother.* a smooth bore of (\d+) mm", e.reason)[1])
        # A smooth pipe of that bore loses as much as the true one.
        smooth = friction(FLOW * 400 / bore, 0.0) * (400 / bore) ** 5
        assert smooth == pytest.approx(friction(FLOW, 1e-4), rel=0.02)


def test_a_smooth_pipe_is_plausible():
    assert replay(section(), record(roughness=0.0)).estimates.status.iloc[-1] == "ok"


def test_laminar_water_is_fitted():
    flow = RECORD.F1 / 100  # mL/s, in 10 m of 5 mm
    loss = 128 * WATER.mu * 10 * flow.round(1) * 1e-6 / (np.pi * 0.005**4)
    sensors = dict.fromkeys(("inlet_pressure", "outlet_pressure", "outlet_flow"))
    sensors["differential_pressure"] = {"tag": "DP", "unit": "Pa"}
    sensors["inlet_flow"] = {"tag": "F1", "unit": "mL/s"}
    config = section(sensors, length="10 m", diameter="5 mm", reference_flow="5 mL/s")
    frame = RECORD.assign(F1=flow, DP=loss * (1 + RECORD["T"] - 12))
    for e in (replay(config, frame).estimates.iloc[-1], fit(config, frame[::30]).iloc[0]):
        assert (e.status, e.friction_law) == ("ok", "laminar")
        assert e.friction_factor == pytest.approx(64 * np.pi * 0.005 * WATER.nu / 2e-5, rel=0.01)
    with pytest.raises(InputError, match="every point is laminar"):
        fit(config, frame[::30], "closed-form")


def test_a_constant_pressure_that_hides_the_loss_names_its_key():
    steady = pd.concat([RECORD[:90]] * 20).set_axis(RECORD.index)
    frame = steady.assign(P1=0.3 + steady.DP / 1000 + (RECORD["T"] - 12) / 20)  # 10 Pa of noise

    def estimates(**known):
        gauge = {"tag": "P1", "unit": "bar", "accuracy": "10 Pa"}
        sensors = {"inlet_pressure": gauge, "outlet_pressure": {"value": "0.3 bar", **known}}
        config = section(sensors, length="12 m")
        return replay(config, frame).estimates.iloc[-1], fit(config, frame[::60]).iloc[0]

    for e in estimates():
        assert "give sensors.outlet_pressure.accuracy" in e.reason
    for e in estimates(accuracy="0.001 m"):
        assert e.friction_factor == pytest.approx(friction(), rel=0.02)


@pytest.mark.parametrize("taken", [(0.0, 0.3), (250.0, 0.0)], ids=["a share", "a steady flow"])
def test_unlisted_branches_are_named_as_the_likely_cause(taken):
    frame = RECORD.assign(F1=taken[0] + RECORD.F1 * (1 + taken[1]))
    config = section({"outlet_flow": None})
    for e in (replay(config, frame).estimates.iloc[-1], fit(config, frame[::30]).iloc[0]):
        assert "not listed in branches" in e.reason
        assert "does not follow the square" not in e.reason


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("day", ["2025-03-30", "2025-06-02"])
def test_a_bare_date_is_one_cleaning_whether_declared_or_logged(day, zone):
    settings = load_settings(section() | ({"input": {"timezone": zone}} if zone else {}))
    (logged,) = read_event_log(pd.DataFrame({"section": ["main"], "date": [day]}), settings)["main"]
    noon = round(datetime.fromisoformat(day).replace(hour=12, tzinfo=UTC).timestamp() * 1000)
    assert event_declaration("main", "cleaning", day, "", noon, zone).event() == logged
    assert logged.time == pd.Timestamp(day, tz=zone or "UTC") + pd.DateOffset(days=1)
