import os
import re
import tomllib

import pandas as pd

from tests.support.environment import run_cli, shared
from tests.support.records import toml_text


def test_a_well_field_main_goes_from_its_files_and_its_log_to_cycles_and_dates(tmp_path):
    field = shared("real", "well-field")
    tables = tomllib.loads((field / "pipedrift.toml").read_text())
    tables["section"] = [each for each in tables["section"] if each["id"] == "IK92"]
    (tmp_path / "c.toml").write_text(toml_text(tables))
    log = pd.read_csv(field / "cleanings.csv").query("section == 'IK92'")
    log.to_csv(tmp_path / "log.csv", index=False)
    prices = {
        "PIPEDRIFT_DEFAULTS__ENERGY_PRICE": "0.2",
        "PIPEDRIFT_DEFAULTS__CLEANING_COST": "2000",
    }
    files = tmp_path / "c.toml", field / "IK92.parquet", "--cleanings", tmp_path / "log.csv"
    done = run_cli("replay", *files, "--out", tmp_path, env=os.environ | prices)
    assert done.returncode == 0, done.stderr
    assert re.search(r"^1\. +IK92 ", done.stdout, re.MULTILINE)

    declared = pd.read_csv(tmp_path / "cycles.csv").query("origin == 'declared'")
    assert len(declared) == len(log)
    # By plain arithmetic, each of them took λ from about 0.14 to about 0.07.
    assert declared.start_friction_factor.between(0.04, 0.1).all()
    estimates = pd.read_csv(tmp_path / "estimates.csv", index_col="time", low_memory=False)
    assert estimates.cleaning_outlook[:"2024-01-01"].iloc[-1] == "due"
    assert (tmp_path / "report.html").stat().st_size < 5e6 / 6


def test_a_cleaning_in_the_future_is_named_before_anything_is_written(cli, demo, tmp_path):
    (tmp_path / "log.csv").write_text("section,date\ntrunk-main,2091-01-01\n")
    files = demo[0] / "pipedrift.toml", demo[0] / "readings.csv.gz"
    done = cli("replay", *files, "--cleanings", tmp_path / "log.csv", "--out", tmp_path / "out")
    assert done.returncode == 2
    assert "log.csv, line 2" in done.stderr and "2091-01-01" in done.stderr
    assert not (tmp_path / "out").exists()
