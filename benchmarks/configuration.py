"""Load a configuration of 100,000 sections: python -m benchmarks.configuration [SECTIONS]

Every section has its own length, elevation and five tags. The peer only parses the same TOML.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import HEADER, measured, row
from pipedrift.config.files.writing import section_toml

LOAD = "import sys, pipedrift; pipedrift.load_settings(sys.argv[1])"
PARSE = "import sys, tomllib; tomllib.load(open(sys.argv[1], 'rb'))"
UNITS = {
    "inlet_pressure": "bar",
    "outlet_pressure": "bar",
    "inlet_flow": "m3/h",
    "outlet_flow": "m3/h",
    "temperature": "degC",
}


def section(n):
    return {
        "id": f"s{n}",
        "length": f"{10 + n / 1000:.3f} km",
        "diameter": f"{400 + n % 7 * 100} mm",
        "outlet_elevation": f"{n % 613 / 10} m",
        "fluid": "water",
        "reference_flow": f"{500 + n % 40 * 50} m3/h",
        "sensors": {
            role: {"tag": f"s{n}.IT-{101 + k}", "unit": unit}
            for k, (role, unit) in enumerate(UNITS.items())
        },
    }


def write_tables(path, count):
    with path.open("w") as file:
        file.writelines(section_toml(section(n)) + "\n" for n in range(count))


def write_section_table(path, count):
    keys = [key for key in section(0) if key != "sensors"]
    with path.with_suffix(".csv").open("w") as file:
        print(*keys, *(f"{role} [{unit}]" for role, unit in UNITS.items()), sep=",", file=file)
        for each in map(section, range(count)):
            tags = (sensor["tag"] for sensor in each["sensors"].values())
            print(*(each[key] for key in keys), *tags, sep=",", file=file)
    path.write_text(f'section_table = "{path.stem}.csv"')


def main(count=100_000):
    print(HEADER)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fleet.toml")
        write_tables(path, count)
        peer = measured(sys.executable, "-c", PARSE, path)
        for form, write in (("`[[section]]`", None), ("`section_table`", write_section_table)):
            if write:
                write(path, count)
            ours, work = measured(sys.executable, "-c", LOAD, path), f"{count:,} sections, {form}"
            for what, unit in (("cpu_seconds", "s of CPU"), ("megabytes", "MB")):
                a, b = getattr(ours, what), getattr(peer, what)
                row(work, f"{a:,.1f} {unit}", f"tomllib alone: {b:,.1f} {unit}", a / b)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
