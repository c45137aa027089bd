"""Simulated histories of fouling and cleaning, and the best time to clean by brute force."""

import numpy as np
from pipedrift.engine.costs.trend import Start, Trend

from pipedrift import load_settings
from pipedrift.notation.times import DAY_MS
from pipedrift.offline.simulation.line import START_MS, Line

CLEAN, DUTY, PRICE = 0.02, 1e7, 0.2  # λ, W for a unit of λ, and the price of a kWh
# The resistance over a clean pipe's, minus 1, by the days since a cleaning.
SHAPES = {
    "straight": lambda day: 0.002 * day,
    "slowing": lambda day: 0.008 * day**0.7,
    "quickening": lambda day: 2e-5 * day**2,
    "levelling": lambda day: 0.35 * (1 - np.exp(-day / 110)),
    "late": lambda day: 0.003 * np.maximum(day - 25, 0),
}


def section(**keys):
    table = Line().section_table() | {"energy_price": PRICE} | keys
    return load_settings({"section": [table]}).section[0]


def steady_duty(day):
    return np.full(len(day), DUTY)


def history(shape, lengths, noise=0.0, seed=0, duty=steady_duty, memory=0.0, cleaned_to=None):
    """Daily points of cycles of these lengths in days. `memory` is the noise's, in days."""
    ages = np.concatenate([np.arange(1, length + 1) for length in lengths])
    days = np.arange(1, len(ages) + 1)
    clean = CLEAN * np.array(cleaned_to or [1.0] * len(lengths))
    error = np.random.default_rng(seed).standard_normal(len(days))
    kept = np.exp(-1 / memory) if memory else 0.0
    for n in range(1, len(error)):
        error[n] = kept * error[n - 1] + np.sqrt(1 - kept**2) * error[n]
    friction = (np.repeat(clean, lengths) + CLEAN * shape(ages)) * np.exp(noise * error)
    trend = Trend(START_MS + days * DAY_MS, friction, np.full(len(days), noise), duty(days - 0.5))
    starts = [
        Start(START_MS + int(day) * DAY_MS, "declared", float(level))
        for day, level in zip(np.cumsum([0, *lengths[:-1]]), clean, strict=True)
    ]
    return trend, starts


def cheapest_day(shape, cleaning_cost, duty=steady_duty):
    """Try each hour of ten years."""
    day = (np.arange(3650 * 24) + 0.5) / 24
    kwh = CLEAN * shape(day) * duty(day) / 1000
    return float(day[np.argmin((cleaning_cost + PRICE * kwh.cumsum()) / (day + 1 / 48))])
