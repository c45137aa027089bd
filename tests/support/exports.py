"""One small record, to be written in many layouts and read back."""

import csv
import io
import re
import tomllib
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from pipedrift import Readings, load_settings
from pipedrift.inputs.files import read_exports
from pipedrift.inputs.intake import Intake
from pipedrift.offline.simulation.line import TAGS, Line

BERLIN = ZoneInfo("Europe/Berlin")
UNITS = dict(zip(TAGS, ("bar", "bar", "m³/h", "m³/h", "°C"), strict=True))
# An ordinary day, and the two on which Berlin's clocks change.
STARTS = [datetime(2025, m, d, 21, tzinfo=UTC) for m, d in ((6, 13), (3, 29), (10, 25))]


def read(*sources, limits=None, intake=None, **options):
    """The value of each tag's number and time, None where it is bad."""
    tables = {"section": [Line().section_table()], "input": options, "limits": limits or {}}
    found = Readings.concatenate(
        list(read_exports(sources, load_settings(tables), intake or Intake()))
    )
    values = np.where(found.good, found.value, None).tolist()
    return dict(zip(zip(found.tag.tolist(), found.time.tolist(), strict=True), values, strict=True))


def truth(start=STARTS[0], seed=0):
    random = np.random.default_rng(seed)
    times = [start + timedelta(minutes=20 * n) for n in range(24)]
    values = np.round(random.uniform(-1, 1, (24, 5)) * [9, 4, 2500, 25000, 12], 2).tolist()
    return times, values


def expected(times, values):
    rows = zip(times, values, strict=True)
    return {(n, round(t.timestamp() * 1000)): v for t, row in rows for n, v in enumerate(row)}


def csv_text(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n"} | dialect).writerows(rows)
    return text.getvalue()


def suggested(error, key):
    """The value that an error offers for a key of `[input]`, read as TOML."""
    value = re.search(rf'input\.{key} = (\[.*?\]|\{{.*?\}}|".*?"|[\w:-]+)', str(error))[1]
    return tomllib.loads(f"value = {value}")["value"]


ALPHABETS = ["bcdfghjkqwxzäö", "бвгджзклмнпрст", "βγδζθλξπσφψω", "圧力流量温度品質単位"]


def unknown_word(random):
    """No language has it, so no list of words can."""
    return "".join(random.choices(random.choice(ALPHABETS), k=random.randint(5, 9))).capitalize()
