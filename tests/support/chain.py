"""A line of two sections, whose second reaches a limit on deposit on day 10."""

import pandas as pd

from pipedrift.offline.simulation.chain import Chain
from pipedrift.offline.simulation.line import Line

HALF = Line(days=9, length=15e3, interval=900, deposit=((0, 0.0),), section={"window": "1 h"})
CHAIN = Chain(HALF, ((0, 0.0), (10, 0.005)))
NAMES = "near", "far"  # on different partitions of two
TABLES = {
    "section": [each | {"energy_price": 0.2} for each in CHAIN.section_tables(NAMES)],
    "line": [
        {
            "id": "feeder",
            "sections": list(NAMES),
            "cleaning_cost": 4000,
            "cleaning_limits": {"deposit": "5 mm"},
        }
    ],
    "alerts": {"cleaning_notice": "3 d"},
}


def frame_of(chain=CHAIN):
    time, table = chain.record()
    index = pd.to_datetime(time, unit="ms", utc=True).rename("time")
    return pd.DataFrame(table.T, index, chain.tags)
