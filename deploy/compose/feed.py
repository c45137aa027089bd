"""Publish a simulated main's last 30 days, then its readings as they happen: feed.py CONFIG"""

import sys
import time

import numpy as np

from pipedrift import load_settings
from pipedrift.offline.simulation.line import Leak, Line, as_readings
from pipedrift.offline.summary import Tally
from pipedrift.service.publishing import publish_readings

# It fouls, leaks and is cleaned, and ends as it began, so that the record can repeat.
LINE = Line(
    days=30, deposit=((3, 0.002), (24, 0.006), (24.02, 0.002)), leak=Leak(15, 16, 0.02, 2e4)
)


def batches():
    """A reading depends on its time alone, so a restart sends duplicates, which do no harm."""
    _, table = LINE.record()
    period = table.shape[1]
    first = int(time.time() // LINE.interval) - period
    while True:
        ticks = np.arange(first, int(time.time() // LINE.interval) + 1)
        yield as_readings(ticks * round(LINE.interval * 1000), table[:, ticks % period])
        first += len(ticks)
        time.sleep(max(first * LINE.interval - time.time(), 0))


if __name__ == "__main__":
    publish_readings(load_settings(sys.argv[1]), batches(), Tally(), per_message=200)
