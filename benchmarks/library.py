"""Speed without servers: python -m benchmarks.library [NAME OF A FUNCTION]..."""

import os
import sys

import numpy as np

from benchmarks.measuring import HEADER, best_seconds, measured, row
from pipedrift import Engine, friction_factor, load_settings
from pipedrift.offline.simulation.line import Line, as_readings
from tests.support.environment import PIPEDRIFT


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


def window_cost():
    """The whole engine, from readings to estimates."""
    line = Line(days=20, interval=300)
    readings = as_readings(*line.record())
    settings = load_settings({"section": [line.section_table()]})
    windows = len(Engine(settings).process(readings).windows)
    seconds = best_seconds(lambda: Engine(settings).process(readings), 5)
    print(f"\nA window of five tags: {seconds / windows * 1e6:.0f} µs.")


def fixed_costs():
    """What a section costs a worker whatever its rate, for the sizing."""
    line = Line(days=2.006, interval=10)
    engine = Engine(load_settings({"section": [line.section_table()]}))
    for batch in line.batches(0, line.days):
        engine.process(batch)
    seconds, size = best_seconds(lambda: engine.snapshot("main"), 200), len(engine.snapshot("main"))
    print(f"\nA section's checkpoint: {size / 1000:.1f} kB, {seconds * 1e3:.2f} ms.")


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
    for work in (colebrook, start, window_cost, fixed_costs):
        if work.__name__ in sys.argv or len(sys.argv) == 1:
            work()
