"""Estimates against the simulator's truth."""

import re
from dataclasses import replace

import numpy as np
import pytest
from fluids.friction import Clamond

from benchmarks import accuracy
from pipedrift.notation.times import DAY_MS
from pipedrift.offline.simulation.line import START_MS, Line
from tests.support.records import P_IN, P_OUT, Q_IN, Q_OUT, day_of, fired, run_line

LINE = Line(days=14, interval=120)
BRANCHES = ((9e3, 0.6), (21e3, 0.4))


def friction_width(estimate):
    return estimate.friction_factor_high / estimate.friction_factor_low - 1


@pytest.mark.parametrize(
    ("line", "section"),
    [
        (LINE, {}),
        (replace(LINE, branches=BRANCHES), {}),
        (replace(LINE, branches=BRANCHES, withdrawn=-0.3), {}),
        (replace(LINE, branches=BRANCHES), {"branches": [], "beta": 0.54}),
        (replace(LINE, temperature=273.15 + 130), {}),
    ],
    ids=["plain", "withdrawals", "injections", "beta", "hot"],
)
def test_intervals_hold_the_truth(line, section):
    results = run_line(line, section=section)
    e, (k, roughness) = results.estimates[-1], accuracy.true_pair(line)
    assert (e.status, results.estimates[0].status, results.alerts) == ("ok", "learning", [])
    assert e.friction_factor == pytest.approx(line.friction_factor(0), rel=0.01)
    assert e.friction_factor_low < line.friction_factor(0) < e.friction_factor_high
    assert e.k_low < k < e.k_high
    assert e.roughness_low_m < roughness < e.roughness_high_m
    assert e.deposit_low_m <= 0.005 < e.deposit_high_m
    assert e.k * Clamond(e.reynolds, e.roughness_m / 0.6) == pytest.approx(e.friction_factor)
    assert e.pressure_offset_pa == pytest.approx(2000, abs=1000)
    assert e.effective_bore_m == pytest.approx(0.6 - 2 * e.deposit_m)


def test_a_slice_of_the_accuracy_benchmark(monkeypatch):
    full = accuracy.random_line
    monkeypatch.setattr(accuracy, "random_line", lambda n: replace(full(n), days=30, interval=120))
    trials = [accuracy.trial(seed) for seed in range(1000, 1012)]
    found = accuracy.figures(trials)
    assert min(found[f"{name} held", "bayes"] for name in ("λ", "K", "ε", "deposit")) >= 0.9
    assert found["median λ error", "bayes"] < 0.003
    assert [alert for trial in trials for alert in trial["false"]] == []
    assert np.median([trial["rise"] for trial in trials]) < 0.04
    assert max(trial.get("leak_hours", 0) for trial in trials) <= 2


@pytest.mark.parametrize("seed", [10, 45])
def test_wandering_branches_raise_no_early_drift_alert(monkeypatch, seed):
    """On one main they swing on the second day, and on the other by 3 % for half a day."""
    full = accuracy.random_line
    monkeypatch.setattr(accuracy, "random_line", lambda n: replace(full(n), days=30))
    trial = accuracy.trial(seed)
    assert trial["false"] == []
    assert 0.015 < trial["rise"] < 0.05


def test_a_narrow_range_of_flows_is_not_separable_and_says_what_would_settle_it():
    narrow = run_line(replace(LINE, flow_range=(0.98, 1.02), stops=0)).estimates
    assert not any(each.separable for each in narrow)
    assert "m3/h" in narrow[-1].advice
    assert narrow[-1].deposit_low_m == 0
    assert run_line(LINE).estimates[-1].separable


def test_a_configured_accuracy_sets_the_width_of_the_interval():
    sensors = LINE.section_table()["sensors"]
    for role in ("inlet_flow", "outlet_flow"):
        sensors[role]["accuracy"] = "3 %"
    # Two meters of ±3 % give their mean to ±2.1 %, and its square to ±4.2 %.
    coarse = run_line(LINE, section={"sensors": sensors}).estimates[-1]
    assert friction_width(coarse) == pytest.approx(0.085, abs=0.005)
    assert friction_width(run_line(LINE).estimates[-1]) < 0.035


def test_slow_fouling_is_followed_without_lag_and_its_limit_is_dated():
    line = replace(LINE, days=120, interval=300, deposit=((0, 0.005), (120, 0.0125)))
    results = run_line(line, alerts={"resistance_limit": "10 %"})
    e = next(each for each in results.estimates if day_of(each) >= 60)
    rise = line.friction_factor(np.arange(121)) / line.friction_factor(1) - 1
    assert e.resistance_change == pytest.approx(rise[60], abs=0.003)
    rate = (rise[61] - rise[59]) / 2 * 365.25
    assert e.resistance_rate_low_per_year < rate < e.resistance_rate_high_per_year
    reached = START_MS + np.interp(0.1, rise, np.arange(121)) * DAY_MS
    assert e.limit_low_time < reached < e.limit_high_time < reached + 30 * DAY_MS
    extra = (line.friction_factor(60) - line.friction_factor(1)) * 5e4 * 999.5 * 1.1**2 / 2
    assert e.power_loss_w == pytest.approx(extra * line.reference_flow, rel=0.05)


def swap_pressures(day, table):
    table[[P_IN, P_OUT]] = table[[P_OUT, P_IN]]


def flat_loss(day, table):
    table[P_IN] = table[P_OUT] + 4


def litres_a_second(day, table):
    table[[Q_IN, Q_OUT]] /= 3.6


def one_meter_in_other_units(day, table):
    table[Q_OUT] /= 3.6


@pytest.mark.parametrize(
    ("change", "section", "cause"),
    [
        (swap_pressures, {}, "pressure tags are swapped"),
        (flat_loss, {}, "does not follow the square of the flow|does not depend on the flow"),
        (litres_a_second, {}, "units of pressure and flow"),
        (one_meter_in_other_units, {}, "flow meters differ"),
        (None, {"diameter": "450 mm"}, "diameter is too small"),
        (None, {"diameter": "1200 mm"}, "diameter is too large"),
        (None, {"outlet_elevation": "-10 m"}, "elevations"),
    ],
)
def test_readings_that_no_pipe_gives_are_implausible(change, section, cause):
    results = run_line(replace(LINE, days=6), change, section)
    last = results.estimates[-1]
    assert (last.status, last.k, last.deposit_m) == ("implausible", None, None)
    # λ is given whenever the loss grows with the flow.
    withheld = change in (swap_pressures, flat_loss, one_meter_in_other_units)
    assert (last.friction_factor is None) == withheld
    assert re.search(cause, last.reason)
    assert [alert.kind for alert in fired(results)] == ["implausible"]


@pytest.mark.parametrize("length", ["300 m", "1 km"])
def test_a_flat_loss_gives_no_friction_even_if_a_zero_could_be_as_large(length):
    def flat(day, table):
        table[P_IN] = table[P_OUT] + 1.06  # the 10 m that the line climbs, and 8 kPa

    last = run_line(replace(LINE, days=6, stops=0), flat, {"length": length}).estimates[-1]
    assert (last.status, last.friction_factor) == ("implausible", None)
    assert "does not follow the square of the flow" in last.reason


def test_the_interval_holds_a_rise_that_has_just_begun():
    held = []
    for seed in range(4):
        line = Line(days=16, seed=seed, interval=300, deposit=((10, 0.002), (16, 0.005)))
        for each in run_line(line).estimates:
            if day_of(each) > 10:
                rise = line.friction_factor(day_of(each)) / line.friction_factor(0) - 1
                held.append(each.resistance_change_low <= rise <= each.resistance_change_high)
    assert sum(held) > 0.9 * len(held)
