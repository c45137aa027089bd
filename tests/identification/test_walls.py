"""The estimator on walls and fluids that the simulator lacks. Truths are by `fluids`."""

import math

import numpy as np
import pandas as pd
import pytest
from fluids.friction import Clamond, friction_laminar

from pipedrift import replay

BORE, DENSITY = 0.4, 860.0
AREA = math.pi * BORE**2 / 4
colebrook = np.vectorize(Clamond)


def record(friction, days=24, length=20e3, viscosity=8e-6, speeds=(0.8, 1.4), seed=0, **more):
    """Replay a line whose λ is `friction(day, Re, ppm)`, with readings every five minutes."""
    random, day = np.random.default_rng(seed), np.arange(days * 288) / 288
    speed = random.uniform(*speeds, days * 2)[(day * 2).astype(int)]
    ppm = more.get("doses", lambda day: 0 * day)(day)
    # The dose in the line is the inlet's of one crossing ago, up to now.
    crossing = max(round(length / np.mean(speeds) / 300), 1)
    in_line = [np.pad(ppm, (n, 0), "edge")[: len(day)] for n in range(crossing)]
    wall = np.mean([friction(day, speed * BORE / viscosity, each) for each in in_line], axis=0)
    water = more.get("water")
    loss = wall * length / BORE * (999.1 if water else DENSITY) * speed**2 / 2
    frame = pd.DataFrame(
        {
            "p1": 4e5 + loss + 600 + random.normal(0, 200, len(day)),
            "p2": 4e5 + random.normal(0, 200, len(day)),
            "q": speed * AREA * random.normal(1, 0.002, len(day)),
        },
        pd.Timestamp("2025-01-01", tz="UTC") + pd.to_timedelta(np.arange(len(day)) * 300, "s"),
    )
    sensors = {
        "inlet_pressure": {"tag": "p1", "unit": "Pa"},
        "outlet_pressure": {"tag": "p2", "unit": "Pa"},
        "inlet_flow": {"tag": "q", "unit": "m3/s"},
    }
    if water:
        sensors["temperature"] = {"value": "15 degC", "accuracy": "1 K"}
    else:
        sensors["density"] = {"value": f"{DENSITY} kg/m3", "accuracy": "0.1 %"}
        sensors["viscosity"] = {"value": f"{viscosity} m2/s", "accuracy": "1 %"}
    if "doses" in more:
        frame["c"], sensors["drag_reducer"] = ppm, {"tag": "c", "unit": "ppm"}
    section = {
        "id": "line",
        "length": f"{length} m",
        "diameter": f"{BORE} m",
        "fluid": "water" if water else "liquid",
        "reference_flow": f"{np.mean(speeds) * AREA} m3/s",
        "window": "30 min",
        "sensors": sensors,
    }
    found = replay({"section": [section]}, frame)
    return found, found.estimates.iloc[-1], list(found.alerts.query("state == 'firing'").kind)


def growth(day, start=6, end=22, rise=0.08):
    return 1 + rise * np.clip((day - start) / (end - start), 0, 1)


def test_a_line_that_is_always_laminar_gives_its_friction_and_its_layer():
    layer = 0.004

    def narrowed(day, reynolds, ppm):
        bore = BORE - 2 * layer * (growth(day) - 1) / 0.08
        return friction_laminar(reynolds) * (BORE / bore) ** 4

    _, last, alerts = record(narrowed, viscosity=400e-6)
    assert last.friction_factor_low < narrowed(24, last.reynolds, 0) < last.friction_factor_high
    assert last.resistance_change == pytest.approx((1 - 2 * layer / BORE) ** -4 - 1, abs=0.01)
    assert last.deposit_low_m < layer < last.deposit_high_m < 2 * layer
    assert (last.friction_law, pd.isna(last.roughness_m)) == ("laminar", True)
    assert alerts == ["resistance_drift"]


def test_passing_through_the_transition_is_no_change_of_resistance():
    def regimes(day, reynolds, ppm):
        share = np.clip((reynolds - 2300) / 1500, 0, 1)
        return (1 - share) * friction_laminar(reynolds) + share * colebrook(reynolds, 1e-4)

    found, last, alerts = record(regimes, viscosity=150e-6, speeds=(0.5, 2.7))
    assert {"steady", "transitional"} <= set(found.windows.verdict)
    assert found.samples.reynolds.min() < 2300
    assert last.friction_factor == pytest.approx(Clamond(last.reynolds, 1e-4), rel=0.015)
    assert (alerts, abs(last.resistance_change) < 0.01) == ([], True)


@pytest.mark.parametrize(("rise", "expected"), [(0.0, []), (0.08, ["resistance_drift"])])
def test_a_drag_reducers_effect_is_learned_and_is_no_cleaning(rise, expected):
    def dosed(day, reynolds, ppm):
        reduction = 0.5 * -np.expm1(-ppm / 14)
        return colebrook(reynolds, 1e-4) * growth(day, rise=rise) * (1 - reduction)

    def doses(day):
        return np.array([10, 0, 20, 5, 0, 15, 10, 0, 25, 8, 0, 12.0])[(day / 2).astype(int)]

    _, last, alerts = record(dosed, length=8e3, doses=doses)
    undosed = dosed(24, last.reynolds, 0)
    assert last.friction_factor == pytest.approx(undosed, rel=0.015)
    assert last.resistance_change_low < rise < last.resistance_change_high
    assert alerts == expected


def test_a_dose_that_never_varies_leaves_the_undosed_friction_wide_open():
    def dosed(day, reynolds, ppm):
        return 0.7 * colebrook(reynolds, 1e-4) * growth(day)

    _, last, alerts = record(dosed, length=8e3, doses=lambda day: 15 + 0 * day)
    assert last.friction_factor_low < dosed(24, last.reynolds, 0) / 0.7 < last.friction_factor_high
    assert last.resistance_change == pytest.approx(0.08, abs=0.015)
    assert alerts == ["resistance_drift"]


def test_learning_of_a_weak_drag_reducer_late_is_no_cleaning():
    def dosed(day, reynolds, ppm):
        return colebrook(reynolds, 1e-4) * (1 - 0.008 * ppm)

    _, last, alerts = record(dosed, length=8e3, doses=lambda day: 15.0 * (day < 14))
    assert last.friction_factor == pytest.approx(dosed(0, last.reynolds, 0), rel=0.015)
    assert (alerts, abs(last.resistance_change) < 0.015) == ([], True)


@pytest.mark.parametrize("c", [100, 130])
def test_a_hazen_williams_wall_gets_no_phantom_deposit(c):
    def power_law(day, reynolds, ppm):
        speed = reynolds * 1.139e-6 / BORE
        gradient = 10.667 * (speed * AREA / c) ** 1.852 / BORE**4.871
        return gradient * 2 * 9.80665 * BORE / speed**2

    found, last, alerts = record(power_law, days=10, viscosity=1.139e-6, speeds=(0.4, 1.6), water=1)
    assert last.friction_factor == pytest.approx(power_law(0, last.reynolds, 0), rel=0.01)
    assert (found.estimates.deposit_low_m.iloc[200:] == 0).all()
    assert alerts == []


def test_a_wall_that_only_roughens_gets_no_phantom_deposit():
    def roughening(day, reynolds, ppm):
        return colebrook(reynolds, 1e-4 * growth(day, rise=2.0))

    _, last, alerts = record(roughening, viscosity=1.139e-6, speeds=(0.4, 1.6), water=1)
    assert (last.deposit_low_m, alerts) == (0, ["resistance_drift"])


@pytest.mark.parametrize(("rise", "expected"), [(0.0, []), (0.1, ["resistance_drift"])])
def test_a_main_that_loses_a_metre_gets_an_honest_interval(rise, expected):
    def wall(day, reynolds, ppm):
        return colebrook(reynolds, 2e-4) * growth(day, 8, 28, rise)

    found, last, alerts = record(wall, 36, 500, 1.139e-6, (0.95, 1.05), water=1)
    assert last.friction_factor_low < wall(36, last.reynolds, 0) < last.friction_factor_high
    e = found.estimates.dropna(subset="resistance_change")
    truth = growth((e.time - e.time.iloc[0]) / pd.Timedelta("1D") + 1, 8, 28, rise) - 1
    assert ((e.resistance_change_low <= truth) & (truth <= e.resistance_change_high)).mean() > 0.9
    assert alerts == expected


def test_a_main_that_fouls_beyond_any_roughness_keeps_its_friction_and_its_alert():
    def choking(day, reynolds, ppm):
        return colebrook(reynolds, 2e-3) * 12 ** np.clip((day - 4) / 50, 0, 1)

    _, last, alerts = record(choking, 56, 2e3, 1.139e-6, water=1)
    assert last.friction_factor == pytest.approx(choking(56, last.reynolds, 0), rel=0.05)
    assert last.resistance_change == pytest.approx(11, rel=0.1)
    assert (last.status, pd.isna([last.k, last.deposit_m]).all()) == ("ok", True)
    assert "implausible" not in alerts
    assert "resistance_drift" in alerts
