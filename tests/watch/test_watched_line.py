"""A line of two sections under `watch`."""

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.support.browser import opened
from tests.support.chain import TABLES, frame_of
from tests.support.environment import run_cli
from tests.support.watch import Station


@pytest.fixture
def station(tmp_path):
    with Station(tmp_path) as station:
        station.tables |= TABLES
        station.frame = frame_of()
        yield station


def test_its_rows_and_its_notice_are_those_of_a_replay(station):
    for number, since in enumerate(range(0, len(station.frame), 300)):
        station.drop(f"{number}.csv", station.frame.iloc[since : since + 300])
        station.once()
    station.assert_as_replay()
    assert list(pd.read_csv(station.out / "alerts.csv").kind).count("cleaning_due") == 1


def test_a_pig_is_on_the_page_and_in_the_api(station):
    station.end_now()
    station.drop("0.csv", station.frame.iloc[:-16])
    station.once()
    launch = station.frame.index[-16].isoformat()
    flags = "--time", launch, "--out", station.out
    done = run_cli("declare", station.config, "feeder", "pig_launch", *flags)
    assert done.returncode == 0, done.stderr
    station.drop("1.csv", station.frame.iloc[-16:])
    process = station.start()
    station.wait_for_data(process, station.frame)
    with opened(process.url + "/") as page:
        expect(page.locator("[data-line=feeder]")).to_contain_text("A pig is")
    row = process.get("/api/v1/lines/feeder").json()["estimate"]
    # The record ends at the present, so its readings need not fall on the windows' ends.
    flows = station.frame.loc[launch : row["time"]].iloc[:, 2]  # m³/h
    hours = (pd.Timestamp(row["time"]) - flows.index).total_seconds() / 3600
    pumped = (flows * hours.to_numpy().clip(max=0.25)).sum()
    assert row["pig_position_m"] == pytest.approx(pumped / (3.1416 * 0.3**2), rel=0.05)
