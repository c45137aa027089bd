"""Turn a clone of PWN's well-field repository into readings and a cleaning log for pipedrift.

    python examples/well_field/prepare.py CLONE OUT

The data are PWN's, published by Bas des Tombe under the MIT licence in
pwn-drinking-water-production/python-pwn-productiecapaciteit-infiltratiegebieden on GitHub.
Nothing in the clone is run or changed.
"""

import argparse
import ast
import sys
import tomllib
from pathlib import Path

import pandas as pd

CONFIG = Path(__file__).with_name("pipedrift.toml")
TIME = "Datum"
# A well's level and the head in the main in m, the flow in m3/h, the well's temperature in °C.
SIGNALS = ["gws0", "P", "Q", "gwt0"]
FIRST_YEAR = 2016
LOG_NAME = "werkzaamheden_dict"  # "works": for each main, (year, first ISO week, last ISO week)


def hourly_readings(data: Path, main: str) -> pd.DataFrame:
    """The rows on the full hour, unchanged, with tags such as IK91.Q."""
    table = pd.read_feather(data / "Merged" / f"{main}.feather", columns=[TIME, *SIGNALS])
    time = table[TIME].dt
    kept = table[(table[TIME] == time.floor("h")) & (time.year >= FIRST_YEAR)]
    return kept.rename(columns={signal: f"{main}.{signal}" for signal in SIGNALS})


def cleaning_log(data: Path, mains: list[str]) -> pd.DataFrame:
    """The log is a literal in a Python module, which is parsed and not imported."""
    module = data / "data_functions.py"
    for node in ast.parse(module.read_bytes()).body:
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == LOG_NAME:
            works = ast.literal_eval(node.value)
            rows = [(main, *weeks) for main in mains for weeks in works.get(main, [])]
            log = pd.DataFrame(rows, columns=["section", "year", "first_week", "last_week"])
            return log[log.year >= FIRST_YEAR]
    raise ValueError(f"{module} has no {LOG_NAME}")


def prepare(clone: Path, out: Path) -> None:
    """Write `readings/MAIN.parquet` for each configured main, and `cleanings.csv`."""
    data = clone / "productiecapaciteit" / "data"
    mains = [section["id"] for section in tomllib.loads(CONFIG.read_text("utf-8"))["section"]]
    log = cleaning_log(data, mains)
    (out / "readings").mkdir(parents=True, exist_ok=True)
    for main in mains:
        readings = hourly_readings(data, main)
        readings.to_parquet(out / "readings" / f"{main}.parquet", index=False)
        print(f"{main}: {len(readings):,} hours, {sum(log.section == main)} logged cleanings")
    log.to_csv(out / "cleanings.csv", index=False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clone", type=Path, help="the folder of your clone")
    parser.add_argument("out", type=Path, help="the folder to write to")
    arguments = parser.parse_args()
    try:
        prepare(arguments.clone, arguments.out)
    except (OSError, ValueError) as error:
        sys.exit(f"{error}\nIs {arguments.clone} a clone of PWN's repository?")
