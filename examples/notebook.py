# %% [markdown]
# # When should this main be cleaned?
#
# A simulated water main of two sections fouls for 60 days, mostly in the far one. Run this file
# as a script, or cell by cell in an editor that knows `# %%`, such as VS Code or Spyder.

# %%
from pathlib import Path

import numpy as np
import pandas as pd

import pipedrift

# %% [markdown]
# ## Simulate the historian's export
#
# A deposit narrows the bore, and the loss follows Darcy-Weisbach. With data of your own, replace
# this cell by `readings = pd.read_csv(...)`.

# %%
LENGTH, DIAMETER, ROUGHNESS = 10e3, 0.5, 1e-4  # m, of each section
DENSITY, VISCOSITY = 999.5, 1.235e-6  # kg/m3 and m2/s, of water at 12 °C

random = np.random.default_rng(1)
time = pd.date_range("2025-03-01", periods=60 * 96, freq="15min", tz="UTC", name="time")
day = np.arange(len(time)) / 96
flow = np.repeat(random.uniform(500, 1000, 120), 48)  # m3/h; the pumps change twice a day


def loss_in_bar(deposit):
    bore = DIAMETER - 2 * deposit
    velocity = flow / 3600 / (np.pi * bore**2 / 4)
    friction = pipedrift.friction_factor(velocity * bore / VISCOSITY, ROUGHNESS / bore)
    return friction * LENGTH / bore * DENSITY * velocity**2 / 2 / 1e5


middle = 3.0 + loss_in_bar(deposit=day * 0.06e-3)  # 0.06 mm a day
inlet = middle + loss_in_bar(deposit=day * 0.02e-3)
readings = pd.DataFrame({"PT-1": inlet, "PT-2": middle, "PT-3": 3.0, "FT-1": flow}, index=time)
readings += random.normal(0, [0.003, 0.003, 0.003, 2.0], readings.shape)

# %% [markdown]
# ## Describe the line
#
# The configuration is a TOML file or, as here, a mapping of the same shape.


# %%
def section(name, inlet_tag, outlet_tag):
    return {
        "id": name,
        "length": "10 km",
        "diameter": "500 mm",
        "fluid": "water",
        "window": "1 h",
        "energy_price": 0.18,
        "pump_efficiency": "80 %",
        "sensors": {
            "inlet_pressure": {"tag": inlet_tag, "unit": "bar"},
            "outlet_pressure": {"tag": outlet_tag, "unit": "bar"},
            "inlet_flow": {"tag": "FT-1", "unit": "m3/h"},
            "temperature": {"value": "12 degC", "accuracy": "0.5 K"},
        },
    }


config = {
    "section": [section("near", "PT-1", "PT-2"), section("far", "PT-2", "PT-3")],
    "line": [
        {
            "id": "main",
            "sections": ["near", "far"],
            "cleaning_cost": 3000,
            "cleaning_limits": {"deposit": "5 mm"},
        }
    ],
}

# %% [markdown]
# ## Replay it, and read the plan
#
# The far section's simulated deposit reaches 5 mm after 83 days, on 23 May.

# %%
found = pipedrift.replay(config, readings)
print(found.ranking[["section", "excess_resistance", "excess_cost_per_day"]])
print(found.plan.iloc[0])

# %% [markdown]
# `lines` has a row a day, which shows how the date has settled.

# %%
print(found.lines[["time", "resistance_change", "planned_cleaning_time"]].iloc[9::10])

# %% [markdown]
# ## The report
#
# A notebook shows the result as its report. `report` is the same page as text.

# %%
Path("report.html").write_text(found.report, encoding="utf-8")
found  # noqa: B018
