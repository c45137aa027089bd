"""The demo's trunk line: it fouls, leaks, and is cleaned."""

import gzip
from pathlib import Path

import numpy as np

from pipedrift.config.writing import section_toml
from pipedrift.engine.results import Estimate
from pipedrift.notation.times import DAY_MS, rfc3339
from pipedrift.offline.simulation.line import START_MS, TAGS, Leak, Line

_FOULING_DAY, _CLEANING_DAY = 8, 38
LEAK = Leak(start_day=30.4, end_day=31.9, share=0.02, position=27e3)
LINE = Line(
    days=50,
    seed=3,
    length=42e3,
    diameter=0.8,
    rise=18.0,
    roughness=1.5e-4,
    deposit=((_FOULING_DAY, 0.008), (_CLEANING_DAY, 0.0145), (_CLEANING_DAY + 0.02, 0.002)),
    velocity=1.1052,
    leak=LEAK,
    section={"alerts": {"resistance_limit": "10 %"}, "reference_flow": "2000 m3/h"},
)
_CONFIG, _READINGS = "pipedrift.toml", "readings.csv.gz"
_HEADING = "# The simulated line of `pipedrift demo`."
_SHOWN_DAYS = (7, 20, 30, 38, 42, 50)


def files_in_the_way(folder: Path) -> Path | None:
    """A user's own configuration or readings, under the names that the demo writes."""
    config, readings = folder / _CONFIG, folder / _READINGS
    if config.exists():
        return None if config.read_bytes().startswith(_HEADING.encode()) else config
    return readings if readings.exists() else None


def write_input(folder: Path) -> tuple[Path, Path]:
    """The configuration and the readings, which `replay` and `publish` can take too."""
    config, readings = folder / _CONFIG, folder / _READINGS
    config.write_text(
        _HEADING + "\n\n" + section_toml(LINE.section_table("trunk-main")), encoding="utf-8"
    )
    time, table = LINE.record()
    stamps = np.datetime_as_string(time.astype("datetime64[ms]"), "s", "UTC").tolist()
    with gzip.open(readings, "wt", compresslevel=3) as file:
        file.write(",".join(("time", *TAGS)) + "\n")
        file.writelines(
            ",".join(map(str, row)) + "\n" for row in zip(stamps, *table.tolist(), strict=True)
        )
    return config, readings


def story() -> str:
    def when(day: float) -> str:
        return rfc3339(START_MS + round(day * DAY_MS))[:16].replace("T", " ")

    return (
        f"Simulated: {LINE.days} days of a {LINE.length / 1000:g} km water main. It fouls from "
        f"{when(_FOULING_DAY)[:10]}, leaks {LEAK.share:.0%} at {LEAK.position / 1000:g} km from "
        f"{when(LEAK.start_day)} to {when(LEAK.end_day)}, and is cleaned on "
        f"{when(_CLEANING_DAY)[:10]}."
    )


def beside_truth(estimates: list[Estimate]) -> str:
    lines = [f"{'':12}{'friction factor (95 %)':30}{'truth':10}{'deposit, mm (95 %)':22}truth"]
    for day in _SHOWN_DAYS:
        e = [each for each in estimates if (each.time or 0) <= START_MS + day * DAY_MS][-1]
        friction = (
            f"{e.friction_factor:.5f} ({e.friction_factor_low:.5f} to {e.friction_factor_high:.5f})"
        )
        layer, low, high = (
            1000 * (x or 0) for x in (e.deposit_m, e.deposit_low_m, e.deposit_high_m)
        )
        lines.append(
            f"{rfc3339(START_MS + day * DAY_MS)[:10]:12}{friction:30}"
            f"{LINE.friction_factor(day):<10.5f}"
            f"{f'{layer:.1f} ({low:.1f} to {high:.1f})':22}{1000 * LINE.deposit_on(day):.1f}"
        )
    return "\n".join(lines)
