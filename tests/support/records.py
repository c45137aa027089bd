"""Simulated records, and the engine run over them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipedrift import Engine, Readings, load_settings
from pipedrift.config.files.writing import toml_value
from pipedrift.notation.times import DAY_MS
from pipedrift.offline.simulation.line import START_MS, TAGS, Leak, Line, as_readings

P_IN, P_OUT, Q_IN, Q_OUT, TEMPERATURE = range(5)


def day_of(row):
    return (row.time - START_MS) / DAY_MS


def fired(results, kind=None):
    return [a for a in results.alerts if a.state == "firing" and kind in (None, a.kind)]


def kinds(results):
    return [(alert.kind, alert.state) for alert in sorted(results.alerts, key=lambda a: a.time)]


def run_engine(settings, readings):
    engine = Engine(settings)
    results = engine.process(readings)
    results.extend(engine.advance(engine.newest_time - 300_000))
    results.extend(engine.finish())
    return results


def run_line(line, change=None, section=None, **tables):
    """`change(day, table)` edits the readings in place. NaN is a bad one, and inf none at all."""
    time, table = line.record()
    if change:
        change((time - START_MS) / DAY_MS, table)
    readings = as_readings(time, table)
    settings = load_settings({"section": [line.section_table() | (section or {})], **tables})
    return run_engine(settings, readings[~np.isinf(readings.value)])


def frame_of(line):
    time, table = line.record()
    return pd.DataFrame(
        dict(zip(TAGS, table, strict=True)),
        pd.to_datetime(time, unit="ms", utc=True).rename("time"),
    )


def toml_text(tables):
    """With inline tables throughout, which is valid if not pretty."""
    return "".join(f"{key} = {toml_value(value)}\n" for key, value in tables.items())


class Fleet:
    """Sections that each leak for a while, and whose first outlet pressure tag drops out."""

    def __init__(self, sections=2, days=3.0, interval=60.0, eventful=True, dropout=True):
        self.lines = {}
        for number in range(sections):
            leak = Leak(days * (0.4 + 0.004 * number), days * 0.6, 0.03, 20e3) if eventful else None
            self.lines[f"s{number}"] = replace(
                Line(days=days, seed=number, interval=interval), leak=leak
            )
        self.tables = [line.section_table(name, f"{name}.") for name, line in self.lines.items()]
        self.settings = load_settings({"section": self.tables})
        records = [line.record() for line in self.lines.values()]
        readings = as_readings(records[0][0], np.concatenate([table for _, table in records]))
        share = (readings.time - START_MS) / (days * DAY_MS)
        if eventful and dropout:
            readings = readings[~((readings.tag == P_OUT) & (share > 0.7) & (share < 0.8))]
        self.readings: Readings = readings[np.argsort(readings.time, kind="stable")]

    def expected(self, readings=None):
        return run_engine(self.settings, self.readings if readings is None else readings)
