"""The long forms of the failure tests: python -m benchmarks.resilience [soak [SEED]...]

Each raises unless InfluxDB ends with exactly the results of an undisturbed replay.
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from tests.support import failures
from tests.support.records import Fleet
from tests.support.soak import soak

TRIALS = {
    "twenty kills, 10 sections": lambda at: failures.kills(at, 20, Fleet(10, days=6)),
    "a takeover, 50 sections": lambda at: failures.takeover(at, Fleet(50, days=3)),
    "InfluxDB and the broker down for 60 s": lambda at: failures.outages(at, Fleet(10), 60),
    "a partition 12 h behind, among garbage": lambda at: failures.straggler(at, Fleet(10), 12, 30),
}


def soaks(seeds):
    return {
        f"every failure five times, 12 sections, seed {seed}": partial(
            soak, seed=int(seed), sections=12, days=8, rounds=5
        )
        for seed in seeds
    }


if __name__ == "__main__":
    only_soak = sys.argv[1:2] == ["soak"]
    for name, trial in (soaks(sys.argv[2:] or (1, 2, 3)) if only_soak else TRIALS).items():
        with tempfile.TemporaryDirectory() as folder:
            started = time.monotonic()
            trial(Path(folder))
        print(f"{name}: as undisturbed ({time.monotonic() - started:.0f} s)", flush=True)
