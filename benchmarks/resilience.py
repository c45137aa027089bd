"""The long forms of the failure tests: python -m benchmarks.resilience [slow | soak [SEED]...]

Each raises unless every reading was routed, and InfluxDB ends with the results of a replay.
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from tests.support import failures
from tests.support.kafka import Tansu
from tests.support.records import Fleet
from tests.support.soak import soak

both = failures.on_both_clients
TRIALS = {
    "twenty kills, 10 sections": lambda at: failures.kills(at, 20, Fleet(10, days=6)),
    "a takeover, 50 sections": lambda at: both(failures.takeover, at, Fleet(50, days=3)),
    "InfluxDB and the broker down for 60 s": lambda at: failures.outages(at, Fleet(10), 60),
    "ACLs and a source gone for 40 s": lambda at: both(failures.refusals, at, Fleet(), 40),
    "a partition 12 h behind, among garbage": lambda at: failures.straggler(at, Fleet(10), 12, 30),
}
SLOW_TRIALS = {
    f"five restarts on a slow network, round {number} of 10": lambda at: both(
        failures.restarts, at, Tansu, 5, Fleet(4), 3
    )
    for number in range(1, 11)
}


def soaks(seeds):
    return {
        f"every failure five times, 12 sections, seed {seed}": partial(
            soak, seed=int(seed), sections=12, days=8, rounds=5
        )
        for seed in seeds
    }


if __name__ == "__main__":
    chosen = {"slow": SLOW_TRIALS, "soak": soaks(sys.argv[2:] or (1, 2, 3))}
    for name, trial in (chosen[sys.argv[1]] if sys.argv[1:] else TRIALS | SLOW_TRIALS).items():
        with tempfile.TemporaryDirectory() as folder:
            started = time.monotonic()
            trial(Path(folder))
        print(f"{name}: as undisturbed ({time.monotonic() - started:.0f} s)", flush=True)
