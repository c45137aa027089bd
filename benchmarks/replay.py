"""`replay` beside polars, whole processes: python -m benchmarks.replay [dense|fleet|report]..."""

import compileall
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.measuring import HEADER, measured, row
from pipedrift import load_settings
from pipedrift.offline.simulation.line import TAGS, Line
from pipedrift.report.sink import ReportSink
from tests.support.environment import PIPEDRIFT, ROOT
from tests.support.records import run_line, toml_text
from tests.support.results import renamed

ROUNDS = 3
_ROWS_AT_ONCE = 500_000
# It reads the file and takes each window's mean and deviation. It fits and writes nothing.
# Naming the times' format more than halves its time.
POLARS = """
import sys, polars as pl
frame = pl.scan_csv(sys.argv[1]).with_columns(pl.col("time").str.to_datetime("%Y-%m-%dT%H:%M:%SZ"))
values = pl.exclude("time")
print(len(frame.group_by_dynamic("time", every="15m").agg(
    values.mean().name.suffix(" mean"), values.std().name.suffix(" deviation")).collect()))
"""
PAINTED = "new Promise(go => requestAnimationFrame(() => setTimeout(() => go(performance.now()))))"


def write_input(folder, sections, days, interval):
    """A configuration, and one CSV with a column for each tag. Returns both paths."""
    config, export = Path(folder, "c.toml"), Path(folder, "r.csv")
    lines = {f"s{n}": Line(days=days, interval=interval, seed=n) for n in range(sections)}
    tables = [line.section_table(name, f"{name}.") for name, line in lines.items()]
    config.write_text(toml_text({"section": tables}))
    names = ["time", *(f"{name}.{tag}" for name in lines for tag in TAGS)]
    step = _ROWS_AT_ONCE * interval / 86400
    with export.open("wb") as file:
        file.write(",".join(names).encode() + b"\n")
        for day in np.arange(0, days, step):
            columns = []
            for name in lines:
                # A line keeps its truth by the minute, which a fleet of them must not.
                line = lines[name] if sections == 1 else Line(**vars(lines[name]))
                time, table = line.record(day, min(day + step, days))
                columns += list(table)
            stamps = np.datetime_as_string(time.astype("datetime64[ms]"), "s", "UTC")
            options = csv.WriteOptions(include_header=False, quoting_style="none")
            csv.write_csv(pa.table([stamps, *columns], names), file, options)
    return config, export


def compare(work, sections, days, interval, target, tenth_of_it):
    """The best of some rounds, taken in turn. Then a record ten times as long as another."""
    with tempfile.TemporaryDirectory() as folder:

        def command(days):
            config, export = write_input(folder, sections, days, interval)
            return (*PIPEDRIFT, "replay", config, export, "--out", folder), export

        replay, export = command(days)
        rounds = [
            (measured(*replay), measured(sys.executable, "-c", POLARS, export))
            for _ in range(ROUNDS)
        ]
        ours, theirs = map(min, zip(*rounds, strict=True))
        for title, clock, bound in ((work, "seconds", target), ("its CPU time", "cpu_seconds", "")):
            mine, peer = getattr(ours, clock), getattr(theirs, clock)
            row(title, f"{mine:.2f} s", f"polars: {peer:.2f} s", mine / peer, bound)
        other = measured(*command(days / 10 if tenth_of_it else days * 10)[0])
    short, long = (other, ours) if tenth_of_it else (ours, other)
    for title, clock in (("time", "seconds"), ("CPU time", "cpu_seconds")):
        more, less = getattr(long, clock), getattr(short, clock)
        times = f"{more:.1f} s", f"{less:.1f} s"
        row(f"ten times the record: {title}", *times, more / less, "at most 10")
    sizes = (f"{each.megabytes:.0f} MB" for each in (long, short))
    ratio = long.megabytes / short.megabytes
    row("ten times the record: the largest process's memory", *sizes, ratio, "at most 1.5")


def dense():
    compare("`replay`, one section, 30 days at 1 Hz", 1, 30, 1, "at most 2.5", False)


def fleet():
    compare("`replay`, 100 sections, 60 days at 5 minutes", 100, 60, 300, "at most 25", True)


def report():
    """Until a thousand sections' ranking is on the screen."""
    from tests.support.browser import opened

    with tempfile.TemporaryDirectory() as folder:
        keys = {"window": "1 h", "energy_price": 0.2, "cleaning_cost": 500}
        line = Line(days=60, interval=900, deposit=((0, 0), (60, 0.01)))
        results, path = run_line(line, section=keys), Path(folder, "report.html")
        tables = [line.section_table(f"s{n}") | keys for n in range(1000)]
        sink = ReportSink(load_settings({"section": tables}), path)
        for table in tables:
            sink.write(renamed(results, table["id"]))
        sink.close()
        with opened(path.as_uri()) as page:
            ready = page.evaluate(PAINTED)
        size = f"{ready / 1000:.2f} s, {path.stat().st_size / 1e6:.1f} MB"
        row(
            "Opening the report of 1,000 sections in Chromium",
            size,
            "2 s",
            ready / 2000,
            "at most 1",
        )


if __name__ == "__main__":
    # An installed copy has its bytecode, as polars does.
    compileall.compile_dir(ROOT / "pipeline", quiet=1)
    print(HEADER)
    for name in sys.argv[1:] or ("dense", "fleet", "report"):
        {"dense": dense, "fleet": fleet, "report": report}[name]()
