"""Simulated historians, and the keys that their readings call for."""

import numpy as np
import pytest

from pipedrift import load_settings
from pipedrift.config.units import parse_quantity, parse_unit
from pipedrift.inputs.archiving import Trace, advice_lines, advise
from pipedrift.offline.simulation.line import TAGS, Line

FLOW = parse_unit("m3/h", "volume flow")
SECONDS = 60.0 * np.arange(7 * 1440)
BAND = 6.0


def demand(seed, noise=1.5):
    random = np.random.default_rng(seed)
    wander = np.convolve(random.normal(0, 1, len(SECONDS) + 59), np.ones(60), "valid")
    return 700 + 150 * np.sin(SECONDS / 13751) + wander + random.normal(0, noise, len(SECONDS))


def deadband(values):
    kept = [0]
    for n, value in enumerate(values):
        if abs(value - values[kept[-1]]) >= BAND:
            kept.append(n)
    return kept


def swinging_door(values):
    kept, low, high = [0], -np.inf, np.inf
    for n in range(1, len(values)):
        for _ in range(2):
            rise, run = values[n] - values[kept[-1]], n - kept[-1]
            low, high = max(low, (rise - BAND) / run), min(high, (rise + BAND) / run)
            if low <= high:
                break
            kept, low, high = [*kept, n - 1], -np.inf, np.inf
    return kept


def keys(seconds, values, **options):
    advice = advise(Trace(seconds, values.round(2)), FLOW, True, **options)
    return advice.keys if advice else {}


def band(found):
    return parse_quantity(found.pop("deadband"), "volume flow").number


@pytest.mark.parametrize("seed", range(3))
def test_compression_is_told_from_plain_readings(seed):
    values, random = demand(seed), np.random.default_rng(seed)
    lossy = random.random(len(values)) > 0.2
    assert keys(SECONDS, values) == keys(SECONDS, values.round(-1)) == {}
    assert keys(SECONDS[lossy] + random.uniform(0, 2, lossy.sum()), values[lossy]) == {}
    kept = deadband(values)
    held = values[kept][np.searchsorted(kept, np.arange(len(values)), "right") - 1]
    for found in (keys(SECONDS[kept], values[kept]), keys(SECONDS, held)):
        assert band(found) == pytest.approx(BAND, rel=0.1)
        assert "interpolation" not in found
    kept = swinging_door(values)
    joined = np.interp(SECONDS, SECONDS[kept], values[kept])
    for found in (keys(SECONDS[kept], values[kept]), keys(SECONDS, joined)):
        assert BAND / 3 < band(found) < 3 * BAND
        assert found["interpolation"] == "linear"


def test_a_counter_is_told_from_a_flow():
    total = (np.cumsum(demand(0)) / 60 % 50_000).round()
    assert keys(SECONDS, total) == {"unit": "m3"}
    counter = parse_unit("m3", "volume")
    assert advise(Trace(SECONDS, total), counter, True) is None
    assert advise(Trace(SECONDS, demand(0)), counter, True).keys == {"unit": "m3/h"}


def test_the_span_of_a_mean_is_found_from_a_quicker_tag():
    values = demand(0)
    pressure, means = [Trace(SECONDS, 2 + values**2 / 1e5)], values.reshape(-1, 15).mean(axis=1)
    starts = SECONDS[::15]
    assert keys(starts + 900, means, neighbours=pressure) == {"interpolation": "mean-before"}
    assert keys(starts, means, neighbours=pressure) == {"interpolation": "mean-after"}
    assert keys(starts, values[::15], neighbours=pressure) == {}


def test_what_is_configured_is_not_advised_again():
    values = demand(0).round(2)
    kept = deadband(values)
    traces, table = {TAGS[2]: Trace(10 * SECONDS[kept], values[kept])}, Line().section_table()
    (line,) = advice_lines(load_settings({"section": [table]}), traces, ())
    assert line.startswith("FT-101: ")
    assert ('deadband = "6' in line, "max_age = " in line) == (True, True)
    table["sensors"]["inlet_flow"] |= {"deadband": "6 m3/h", "max_age": "1 d"}
    assert advice_lines(load_settings({"section": [table]}), traces, ()) == []
