"""Speed without servers: python -m benchmarks.library [NAME OF A FUNCTION]..."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv
from scipy.optimize import least_squares

from benchmarks.measuring import HEADER, best_seconds, measured, row
from pipedrift import Engine, friction_factor, load_settings
from pipedrift.engine.identification.posterior import Belief, posteriors
from pipedrift.engine.identification.tracker import Tracker
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.hydraulics.colebrook import clamond
from pipedrift.offline.simulation.line import START_MS, TAGS, Line
from tests.support.environment import PIPEDRIFT
from tests.support.records import run_line, toml_text


def colebrook():
    os.environ["NUMBA_FUNCTION_CACHE_SIZE"] = "0"  # with its cache on, fluids needs IPython
    import fluids.numba_vectorized
    import fluids.vectorized

    random = np.random.default_rng(0)
    re, rr = 10 ** random.uniform(3.7, 8, 10**6), 10 ** random.uniform(-6, -1.4, 10**6)
    for name, peer, target in (
        ("fluids.vectorized", lambda: fluids.vectorized.Clamond(re, rr), "at least 50"),
        ("its numba version", lambda: fluids.numba_vectorized.Clamond(re, rr, False), ""),
    ):
        # In turns, so that a busy spell of the machine hits both.
        turns = [
            (best_seconds(lambda: friction_factor(re, rr)), best_seconds(peer, 1)) for _ in range(8)
        ]
        ours, theirs = np.min(turns, axis=0)
        work = "Colebrook-White, a million points"
        row(work, f"{ours * 1e3:.1f} ms", f"{name}: {theirs * 1e3:.0f} ms", theirs / ours, target)


def identifier():
    """An update is the filter's step, and the posterior of K and roughness that follows it."""
    line = Line(days=13, interval=300)
    samples = run_line(line).samples[:1000]
    settings = load_settings({"section": [line.section_table()]})
    section, trackers = settings.section[0], [Tracker() for _ in range(1000)]
    points = iter(enumerate(samples))

    def update_all():
        n, s = next(points)
        flows, fluid = (s.inlet_flow_m3s, s.outlet_flow_m3s), (s.density_kgm3, s.viscosity_m2s)
        point = OperatingPoint(*flows, s.pressure_loss_pa, *fluid, s.temperature_k, 9e5, 3e5)
        beliefs = []
        for each in trackers:
            each.update(section, settings.alerts, START_MS + n * 900_000, point, (2e-4, 150.0))
            reference = each.reference or each.usage.reference(section)
            beliefs.append(Belief.of(section, each.curve, each.usage, reference, 0.0))
        posteriors(beliefs, "colebrook")

    best_seconds(update_all, 110)
    ours = best_seconds(update_all, 20) / len(trackers)
    reynolds, friction = np.array([(s.reynolds, s.friction_factor) for s in samples]).T
    theirs = best_seconds(
        lambda: least_squares(
            lambda x: x[0] * clamond(reynolds, np.exp(x[1])) / friction - 1, [1.0, np.log(1e-3)]
        ),
        20,
    )
    work, peer = "identifier update, 1,000 sections", f"scipy refit: {theirs * 1e6:,.0f} µs"
    row(work, f"{ours * 1e6:.0f} µs a sample", peer, theirs / ours, "at least 20")


def write_export(path, line):
    with path.open("wb") as file:
        file.write(",".join(("time", *TAGS)).encode() + b"\n")
        for day in range(0, line.days, 5):
            time, table = line.record(day, day + 5)
            stamps = np.datetime_as_string(time.astype("datetime64[ms]"), "s", "UTC")
            options = csv.WriteOptions(include_header=False, quoting_style="none")
            csv.write_csv(pa.table([stamps, *table], ["time", *TAGS]), file, options)


def replay():
    with tempfile.TemporaryDirectory() as name:
        config, export = Path(name, "c.toml"), Path(name, "r.csv")
        config.write_text(toml_text({"section": [Line().section_table()]}))
        command = (*PIPEDRIFT, "replay", config, export, "--out", name)
        write_export(export, Line(days=30, interval=1))
        ours = min(measured(*command) for _ in range(3))
        for title, engine, target in (
            ("pandas read and resample", "c", "at most 1"),
            ("with its pyarrow reader", "pyarrow", ""),
        ):
            peer = (sys.executable, "-m", "benchmarks.peers", "resample", export, engine)
            theirs = min(measured(*peer) for _ in range(3)).seconds
            work, beside = "`replay` of 30 days at 1 Hz", f"{title}: {theirs:.2f} s"
            row(work, f"{ours.seconds:.2f} s", beside, ours.seconds / theirs, target)
        write_export(export, Line(days=300, interval=1))
        long = measured(*command)
    times = (f"{each.seconds:.1f} s" for each in (long, ours))
    row("ten times the rows: time", *times, long.seconds / ours.seconds, "at most 11")
    sizes = (f"{each.megabytes:.0f} MB" for each in (long, ours))
    row("ten times the rows: memory", *sizes, long.megabytes / ours.megabytes, "at most 1.5")


def fixed_costs():
    """What a section costs a worker whatever its rate, for the sizing."""
    line = Line(days=2.006, interval=10)
    engine = Engine(load_settings({"section": [line.section_table()]}))
    for batch in line.batches(0, line.days):
        engine.process(batch)
    seconds, size = best_seconds(lambda: engine.snapshot("main"), 200), len(engine.snapshot("main"))
    print(f"\nA section's checkpoint: {size / 1000:.1f} kB, {seconds * 1e3:.2f} ms.")
    with tempfile.TemporaryDirectory() as name:
        tables = [line.section_table(f"s{n}", f"s{n}.") for n in range(100_000)]
        (config := Path(name, "c.toml")).write_text(toml_text({"section": tables}))
        load = "import sys, pipedrift; pipedrift.load_settings(sys.argv[1])"
        usage = measured(sys.executable, "-c", load, config)
    print(f"Loading 100,000 sections: {usage.seconds:.0f} s, {usage.megabytes:,.0f} MB.")


def start():
    ours, bare = (
        min(measured(*command) for _ in range(9)).seconds
        for command in ((*PIPEDRIFT, "--help"), (sys.executable, "-c", ""))
    )
    row(
        "`pipedrift --help`",
        f"{ours:.3f} s",
        f"bare Python: {bare:.3f} s",
        ours / bare,
        "under 0.3 s",
    )


if __name__ == "__main__":
    print(HEADER)
    for work in (colebrook, identifier, replay, start, fixed_costs):
        if work.__name__ in sys.argv or len(sys.argv) == 1:
            work()
