"""Measured data, simulated scenarios and historians' layouts from ../shared."""

import json
import shlex
import subprocess
import sys

import pandas as pd
import pytest
from fluids.friction import Clamond

from pipedrift import replay
from tests.support.environment import PIPEDRIFT, run_cli, shared


def table_of(name):
    return shared("real", name, "pipedrift.toml"), shared("real", name, "points.csv")


def fitted(name, *flags):
    return json.loads(run_cli("fit", *table_of(name), "--json", *flags).stdout)


def test_the_lab_pipes_roughness():
    by_least_squares = fitted("lab-pipe", "--method", "least-squares")["roughness_m"] / 0.0486
    assert by_least_squares == pytest.approx(4.85e-4, abs=0.01e-4)
    assert fitted("lab-pipe")["roughness_m"] / 0.0486 == pytest.approx(4.85e-4, rel=0.1)


def test_laws_are_ranked_against_the_lab_pipe():
    found = json.loads(run_cli("compare", *table_of("lab-pipe"), "--json").stdout)
    deviations = {row["law"]: row["standard_deviation"] for row in found["laws"]}
    assert (found["against"], found["points"]) == ("measured", 4)
    assert deviations["colebrook"] < 0.003 < 0.05 < deviations["blasius"]


def test_the_brass_pipe_is_clean_and_smooth():
    found = fitted("brass-pipe")
    assert found["deposit_low_m"] == 0
    assert found["friction_factor"] == pytest.approx(Clamond(found["reynolds"], 0), rel=0.03)
    assert found["set_aside"]["laminar"] > 0


def test_the_tunnel_is_sampled_on_its_plateau_only():
    folder = shared("real", "hydro-tunnel")
    found = replay(folder / "pipedrift.toml", folder / "readings.csv")
    assert len(found.samples) >= 3
    assert found.samples.time.dt.strftime("%H:%M").between("00:18", "00:41").all()
    assert not found.estimates.separable.any()


def test_the_pump_rigs_flat_loss_is_implausible():
    folder = shared("real", "pump-rig")
    last = replay(folder / "pipedrift.toml", sorted(folder.glob("*.gz"))).estimates.iloc[-1]
    assert (last.status, pd.isna(last.friction_factor)) == ("implausible", True)


def score(folder, *flags, script="score"):
    command = [sys.executable, folder / script, "--command", shlex.join(PIPEDRIFT), *flags]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_all_eight_scenarios_hold():
    assert "8 of 8" in score(shared("scenarios"))


def test_the_well_fields_limits_hold():
    assert "7 of 7" in score(shared("real", "well-field"))


def test_the_gas_lines_and_the_heating_pipe_are_followed():
    assert "3 of 3" in score(shared("real"), script="score-tracking")


def test_records_of_years_hold():
    assert "3 of 3" in score(shared("years"), "--only", "wax-monthly,clean-meter,iron-valve")


@pytest.mark.parametrize(
    "cases",
    ["gas-pack,gas-leak", "drag-reducer,series", "swinging-door,pump", "burst,bypass,clock"],
)
def test_field_records_hold(cases):
    assert "records hold" in score(shared("field"), "--only", cases)


@pytest.mark.parametrize(
    "name",
    [
        *("wincc.csv", "pi-datalink.csv", "influxdb-annotated.csv", "grafana.csv"),
        *("trend-utf16.csv", "excel-german.csv", "workbook.xlsx", "one-file-per-tag"),
    ],
)
def test_each_layout_gives_the_samples_of_the_clean_file(name):
    def samples(export):
        found = replay(shared("exports", "pipedrift.toml"), shared("exports", export)).samples
        clock = found.time.dt.strftime("%H:%M")
        near_gaps = clock.between("17:00", "17:30") | clock.between("03:05", "03:30")
        return found[~near_gaps].iloc[:, :7].reset_index(drop=True)

    clean = samples("clean.csv")
    assert len(clean) > 50
    pd.testing.assert_frame_equal(samples(name), clean, rtol=1e-9)


def test_the_harder_layouts_give_exactly_those_samples_and_no_alert():
    config = shared("exports", "pipedrift.toml")
    clean = replay(config, shared("exports", "clean.csv")).samples
    found = {path.name: replay(config, path) for path in shared("exports").glob("*/same/*")}
    wrong = [name for name, r in found.items() if len(r.alerts) or not r.samples.equals(clean)]
    assert (bool(found), wrong) == (True, [])
