"""The demo's fleet: a water main over three cycles, two waxy crude lines and a gas line."""

import gzip
from pathlib import Path
from typing import Any

import numpy as np

from pipedrift.config.files.writing import section_toml, toml_value
from pipedrift.engine.results import Estimate
from pipedrift.notation.times import DAY_MS, rfc3339
from pipedrift.offline.simulation.chain import Chain
from pipedrift.offline.simulation.fouling import cycles
from pipedrift.offline.simulation.gas_line import GasLine
from pipedrift.offline.simulation.line import START_MS, Leak, Line
from pipedrift.offline.simulation.oil_line import OilLine


def _when(day: float) -> str:
    return rfc3339(START_MS + round(day * DAY_MS))


def _prices(cleaning_cost: float) -> dict[str, Any]:
    return {"energy_price": 0.18, "cleaning_cost": cleaning_cost, "pump_efficiency": "80 %"}


_DAYS, _INTERVAL = 108, 300.0
_FOULING_DAY, _CLEANING_DAYS, _PIGGING_DAYS = 8, (38, 80), (36, 72)
LEAK = Leak(start_day=30.4, end_day=31.9, share=0.02, position=27e3)
# Nobody logs its cleanings, and each leaves more behind.
LINE = Line(
    days=_DAYS,
    interval=_INTERVAL,
    seed=3,
    length=42e3,
    diameter=0.8,
    rise=18.0,
    roughness=1.5e-4,
    deposit=(
        (_FOULING_DAY, 0.002),
        (_CLEANING_DAYS[0], 0.014),
        (_CLEANING_DAYS[0] + 0.02, 0.003),
        (_CLEANING_DAYS[1], 0.02),
        (_CLEANING_DAYS[1] + 0.02, 0.007),
        (_DAYS, 0.0183),
    ),
    velocity=1.1052,
    leak=LEAK,
    section={
        "reference_flow": "2000 m3/h",
        **_prices(5000),
        "alerts": {"resistance_limit": "30 %"},
    },
)
_CRUDE = OilLine(
    days=_DAYS,
    interval=_INTERVAL,
    seed=4,
    deposit=cycles(_PIGGING_DAYS, _DAYS, growth=3e-4, left=5e-4, levelling_days=60),
    section={
        "window": "1 h",
        **_prices(7000),
        "events": [
            {"kind": "cleaning", "time": _when(day + 0.02), "note": "scraper pig"}
            for day in _PIGGING_DAYS
        ],
    },
)
_GAS = GasLine(
    days=_DAYS,
    interval=_INTERVAL,
    seed=5,
    deposit=((0, 0.0), (_DAYS, 0.005)),
    section={"window": "1 h", **_prices(40_000)},
)
# Its far half gathers most of the wax, and a limit on that sets the date.
_FEEDER, _HALVES, _FEEDER_TAGS = "feeder", ("feeder-near", "feeder-far"), "FEED."
_PIG_DAY, _WAX_LIMIT = 70, "3 mm"
CHAIN = Chain(
    OilLine(
        days=_DAYS,
        interval=_INTERVAL,
        seed=6,
        length=12e3,
        diameter=0.25,
        inlet_temperature=None,
        deposit=cycles([_PIG_DAY + 0.05], _DAYS, growth=1e-5),
        section={"window": "1 h", "energy_price": 0.18, "pump_efficiency": "80 %"},
    ),
    cycles([_PIG_DAY + 0.15], _DAYS, growth=4e-5),
)
_LINE_TABLE = f"""[[line]]
id = "{_FEEDER}"
sections = {toml_value(list(_HALVES))}
cleaning_cost = 4000
cleaning_limits = {{ deposit = "{_WAX_LIMIT}" }}
events = [{{ kind = "pig_launch", time = {_when(_PIG_DAY)} }}]
"""
_MAIN = "trunk-main"
# By section id: what goes before its tags, and the line.
FLEET = {_MAIN: ("", LINE), "waxy-crude": ("CRUDE.", _CRUDE), "gas-export": ("GAS.", _GAS)}
_CONFIG, _READINGS = "pipedrift.toml", "readings.csv.gz"
_HEADING = "# The simulated line"  # as every release has begun the file
_SHOWN_DAYS = (7, 30, 42, 75, 90, _DAYS)


def files_in_the_way(folder: Path) -> Path | None:
    """A user's own configuration or readings, under the names that the demo writes."""
    config, readings = folder / _CONFIG, folder / _READINGS
    if config.exists():
        first_line = config.read_bytes().partition(b"\n")[0]
        is_ours = first_line.startswith(_HEADING.encode()) and b"`pipedrift demo`" in first_line
        return None if is_ours else config
    return readings if readings.exists() else None


def write_input(folder: Path) -> tuple[Path, Path]:
    """The configuration and the readings, which `replay` and `publish` can take too."""
    config, readings = folder / _CONFIG, folder / _READINGS
    tables = [section_toml(line.section_table(name, tags)) for name, (tags, line) in FLEET.items()]
    tables += [*map(section_toml, CHAIN.section_tables(_HALVES, _FEEDER_TAGS)), _LINE_TABLE]
    config.write_text("\n".join([f"{_HEADING}s of `pipedrift demo`.\n", *tables]), encoding="utf-8")
    columns: dict[str, list[Any]] = {}
    simulated: list[tuple[str, Line | Chain]] = [*FLEET.values(), (_FEEDER_TAGS, CHAIN)]
    for prefix, line in simulated:
        time, table = line.record()
        columns["time"] = np.datetime_as_string(time.astype("datetime64[ms]"), "s", "UTC").tolist()
        columns |= zip((prefix + tag for tag in line.tags), table.tolist(), strict=True)
    with gzip.open(readings, "wt", compresslevel=3) as file:
        file.write(",".join(columns) + "\n")
        file.writelines(",".join(map(str, r)) + "\n" for r in zip(*columns.values(), strict=True))
    return config, readings


def story() -> str:
    """What was simulated."""
    first, second = (_when(day)[:10] for day in _CLEANING_DAYS)
    start, end = (_when(day)[:16].replace("T", " ") for day in (LEAK.start_day, LEAK.end_day))
    return (
        f"Simulated: {_DAYS} days of four lines. A {LINE.length / 1000:g} km water main fouls, "
        f"leaks {LEAK.share:.0%} at {LEAK.position / 1000:g} km from {start} to {end}, and is "
        f"cleaned on {first} and, less well, on {second}. A heated crude line gathers wax between "
        f"two logged pig runs, a crude feeder of two sections must be pigged before {_WAX_LIMIT} "
        "of wax, and a gas line slowly gathers dust."
    )


def beside_truth(estimates: list[Estimate]) -> str:
    """A table of the water main's estimates on some days, and what was simulated."""
    lines = [f"{_MAIN:12}{'friction factor (95 %)':30}{'truth':10}{'deposit, mm (95 %)':22}truth"]
    own = [each for each in estimates if each.section == _MAIN]
    for day in _SHOWN_DAYS:
        e = [each for each in own if (each.time or 0) <= START_MS + day * DAY_MS][-1]
        friction = (
            f"{e.friction_factor:.5f} ({e.friction_factor_low:.5f} to {e.friction_factor_high:.5f})"
        )
        layer, low, high = (
            1000 * (x or 0) for x in (e.deposit_m, e.deposit_low_m, e.deposit_high_m)
        )
        lines.append(
            f"{_when(day)[:10]:12}{friction:30}{LINE.friction_factor(day):<10.5f}"
            f"{f'{layer:.1f} ({low:.1f} to {high:.1f})':22}{1000 * LINE.deposit_on(day):.1f}"
        )
    return "\n".join(lines)
