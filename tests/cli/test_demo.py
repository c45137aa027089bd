import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pipedrift.notation.times import DAY_MS
from pipedrift.offline.simulation.demo import FLEET, LINE
from pipedrift.offline.simulation.line import START_MS


def days(times):
    return list(
        (pd.to_datetime(times) - pd.Timestamp(START_MS, unit="ms", tz="UTC"))
        / pd.Timedelta(DAY_MS, "ms")
    )


def test_the_demo_finds_its_fouling_leak_and_cleanings(demo):
    folder, printed = demo
    fired = pd.read_csv(folder / "alerts.csv").query("state == 'firing'")
    drift, step = "resistance_drift", "resistance_step"
    main = [drift, "flow_imbalance", step, drift, step, drift]
    assert list(fired.kind[fired.section == "trunk-main"]) == main
    assert set(fired.kind[fired.section != "trunk-main"]) == {drift}
    rows = re.findall(r"\((0\.\d+) to (0\.\d+)\) +(0\.\d+)", printed)
    assert len(rows) == 6
    assert all(low < truth < high for low, high, truth in rows)


def test_the_cycles_show_what_each_cleaning_left_behind(demo):
    cycles = pd.read_csv(demo[0] / "cycles.csv").set_index("section")
    assert list(cycles.origin["waxy-crude"]) == ["record", "declared", "declared"]
    main = cycles.loc["trunk-main"]
    assert list(main.origin) == ["record", "detected", "detected"]
    assert days(main.start_time) == pytest.approx([0, 38, 80], abs=0.2)
    clean, before, after = (LINE.friction_factor(np.array(d)) for d in (0, [38, 80], [38.1, 80.1]))
    assert list(main.residual_change[1:]) == pytest.approx(after / clean - 1, abs=0.01)
    shares = (before - after) / (before - clean)
    assert list(main.recovered_share[1:]) == pytest.approx(shares, abs=0.06)


def test_the_mains_cost_and_date_are_those_of_its_true_flows_and_fouling(demo):
    last = (
        pd.read_csv(demo[0] / "estimates.csv", low_memory=False)
        .query("section == 'trunk-main'")
        .iloc[-1]
    )
    flows = np.abs(LINE.record()[1][2, ::50]) / 3600 + 1e-9
    # The deposit goes on growing as it does, at the mix of flows that the line has run.
    ages = np.arange(0, 100, 0.1)
    layers = LINE.deposit_on(80.02) + ages * (LINE.deposit_on(101) - LINE.deposit_on(100))
    future = replace(LINE, deposit=tuple(zip(ages, layers, strict=True)))
    friction = future.friction_factor(ages[:, None], flows)
    watts = friction * LINE.length / LINE.diameter * 999.5 / 2 * flows**3 / (np.pi / 4 * 0.64) ** 2
    cost = (watts - watts[0]).mean(axis=1) / 0.8 / 1000 * 24 * 0.18
    assert last.cost_per_day == pytest.approx(np.interp(28, ages, cost), rel=0.1)
    best = 80 + ages[1:][np.argmin((5000 + 0.1 * cost[1:].cumsum()) / ages[1:])]
    low, found, high = days(last[[f"best_cleaning{end}_time" for end in ("_low", "", "_high")]])
    assert low < best < high
    assert found == pytest.approx(best, abs=3)


def test_the_demo_ends_with_the_ranking(demo):
    rows = [line.split() for line in demo[1].splitlines()[-4:]]
    assert {row[1] for row in rows} == {*FLEET, "feeder"}
    costs = [float(row[4].replace(",", "")) for row in rows]
    assert costs == sorted(costs, reverse=True)


def test_the_feeders_date_is_set_by_its_wax_limit(demo):
    last = pd.read_csv(demo[0] / "lines.csv").iloc[-1]
    assert last.planned_cleaning_reason == "deposit"
    assert last.planned_cleaning_time < last.best_cleaning_time


def test_the_demo_leaves_a_users_files_alone(cli, tmp_path):
    (tmp_path / "pipedrift.toml").write_text("mine")
    assert cli("demo", "--out", tmp_path).returncode == 2
    assert (tmp_path / "pipedrift.toml").read_text() == "mine"
