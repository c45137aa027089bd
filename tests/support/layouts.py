"""One simulated main with two offtakes, whose readings can be laid out in many ways.

Its losses come from `fluids` and `iapws`, so its λ is known without pipedrift.
"""

import math
from functools import cache

import numpy as np
import pandas as pd
from fluids.friction import Clamond
from iapws import IAPWS97

LENGTH, BORE, ROUGHNESS, FLOW = 12e3, 0.4, 3e-4, 500.0  # m, and m³/h at the reference point
TAPS = (3e3, 8e3)
AREA = math.pi * BORE**2 / 4
WATER = IAPWS97(T=285.15, P=0.5)
HEAD = WATER.rho * 9.80665 / 1e5  # bar in a metre
SENSORS = {
    "inlet_pressure": {"tag": "P1", "unit": "bar"},
    "outlet_pressure": {"tag": "P2", "unit": "bar"},
    "inlet_flow": {"tag": "F1", "unit": "m3/h"},
    "outlet_flow": {"tag": "F2", "unit": "m3/h"},
    "temperature": {"tag": "T", "unit": "degC"},
}
METERED = [
    {"at": f"{at} m", "flow": {"tag": tag, "unit": "m3/h"}}
    for at, tag in zip(TAPS, ("B1", "B2"), strict=True)
]


@cache
def friction(flow=FLOW, roughness=ROUGHNESS):
    return Clamond(flow / 3600 / AREA * BORE / WATER.nu, roughness / BORE)


def section(sensors=None, **keys):
    """A sensor of None is left out."""
    table = {"id": "main", "length": "12 km", "diameter": "400 mm", "fluid": "water"}
    table |= {"reference_flow": f"{FLOW} m3/h", "reference_temperature": "12 degC"}
    given = {role: each for role, each in (SENSORS | (sensors or {})).items() if each}
    return {"section": [table | {"sensors": given} | keys]}


def record(hours=30, branched=False, leak=None, roughness=ROUGHNESS, step="1min"):
    """The flow moves every 90 rows. `leak` is (position, m³/h, the hour at which it opens)."""
    time = pd.date_range(
        "2025-04-01", periods=pd.Timedelta(hours=hours) // pd.Timedelta(step), freq=step, tz="UTC"
    )
    random, turn = np.random.default_rng(1), np.arange(len(time)) // 90
    inlet = np.array([500.0, 380, 600, 450, 560])[turn % 5]
    first = branched * np.array([150.0, 0, 60])[turn % 3]
    second = branched * np.array([20.0, 130, 90, 0])[turn % 4]
    takes = [*zip(TAPS, (first, second), strict=True), (LENGTH, 0.0)]
    if leak:
        takes.append((leak[0], leak[1] * (time >= time[0] + pd.Timedelta(hours=leak[2]))))
    flow, loss, passed = inlet, 0.0, 0.0
    for at, taken in sorted(takes, key=lambda each: each[0]):
        factor = np.array([friction(each, roughness) for each in flow.tolist()])
        loss += factor * (at - passed) / BORE * WATER.rho * (flow / 3600 / AREA) ** 2 / 2e5
        flow, passed = flow - taken, at
    outlet = 3 + 0.2 * np.sin(np.arange(len(time)) / 200)
    pressures = {"P1": outlet + loss, "P2": outlet, "DP": loss, "T": np.full(len(time), 12.0)}
    flows = {"F1": inlet, "F2": flow, "B1": first, "B2": second}
    return pd.DataFrame(
        {tag: x + 0.002 * random.standard_normal(len(x)) for tag, x in pressures.items()}
        | {tag: x * (1 + 0.002 * random.standard_normal(len(x))) for tag, x in flows.items()},
        time.rename("time"),
    )
