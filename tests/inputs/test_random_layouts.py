"""One record in random layouts: the same readings, or an error where the file leaves a doubt."""

import random
import zipfile
from datetime import UTC, timedelta, timezone
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from babel.dates import format_datetime

from pipedrift.errors import InputError
from pipedrift.offline.simulation.line import TAGS
from tests.support.exports import (
    BERLIN,
    STARTS,
    UNITS,
    csv_text,
    expected,
    read,
    suggested,
    truth,
    unknown_word,
)

CLOCKS = [
    (["Timestamp"], "%Y-%m-%d %H:%M:%S"),
    (["Date Time"], "%m/%d/%y %I:%M:%S %p"),
    (["Zeit"], "%d.%m.%Y %H:%M"),
    (["Time"], "%y-%m-%d %H:%M:%S"),
    (["TIMESTAMP"], "%d-%b-%Y %H:%M:%S.000"),
    (["Date", "Time"], "%d/%m/%Y|%H:%M:%S"),
    (["Date", "Hour", "Minute"], "%Y-%m-%d|%H|%M"),
    (["Year", "DOY", "HHMM"], "%Y|%j|%H%M"),
    (["Year", "Month", "Day", "Hour", "Minute"], "%Y|%m|%d|%H|%M"),
]
ZONES = {
    "UTC": UTC,
    "GMT-05:00": timezone(timedelta(hours=-5)),
    "UTC+8": timezone(timedelta(hours=8)),
    "America/Chicago": ZoneInfo("America/Chicago"),
}
QUALITIES = [
    ("Quality", "Good", "Bad"),
    ("QC", "OK", "Suspect"),
    ("Status", "Good", "Comm Fail"),
    ("flag", "", "Invalid"),
    ("Valid", "1", "0"),
    ("Quality", "192", "24"),
    ("qx", "Good", "Bad"),
]
FIGURES = [
    {"": 0},
    {"Avg": 0, "Min": -0.5, "Max": 0.5},
    {"Scaled": 0, "Raw": 700},
    {"Value": 0, "StdDev": 3},
]
HARMLESS = {
    "Site": lambda n: "North",
    "Mode": lambda n: "Auto" if n < 9 else "Manual",
    "Comment": lambda n: "checked" * (n == 4),
    "Operator": lambda n: ("Ann", "Bo")[n // 8 % 2],
    "Battery": lambda n: 12.5 + n / 100,
}


class Writer:
    """`unclear` says whether it has written anything that only a key can settle."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick, self.unclear = self.random.choice, False
        self.times, self.values = truth(self.pick(STARTS), seed)
        self.quality = self.pick([None, *QUALITIES])
        self.bad = {(7, 1), (19, 3)} if self.quality else set()
        self.lines = self.pick([[], [["Station report"], []], [["Created", "2025-11-03 09:12:44"]]])

    def expected(self):
        rows = [
            [None if (n, k) in self.bad else value for k, value in enumerate(row)]
            for n, row in enumerate(self.values)
        ]
        return expected(self.times, rows)

    def stamps(self):
        """The titles of the times, and each row's cells."""
        titles, form = self.pick(CLOCKS)
        name = self.pick([None, None, *ZONES])
        if name and self.pick([True, False]):
            self.lines = [*self.lines, self.pick([[f"Time zone: {name}"], ["Timezone", name]])]
        elif name:
            titles = [f"{titles[0]} ({name})", *titles[1:]]
        clocks = [moment.astimezone(ZONES.get(name, BERLIN)) for moment in self.times]
        # Within one day, nothing shows which number is the day.
        self.unclear |= clocks[0].day == clocks[-1].day and "%y" in form
        return titles, [each.strftime(form).split("|") for each in clocks]

    def cells(self, n, k, figures):
        cells = [round(self.values[n][k] + shift, 2) for shift in figures.values()]
        return cells + ([self.quality[1 + ((n, k) in self.bad)]] if self.quality else [])

    def rows(self):
        titles, stamps = self.stamps()
        figures = dict(self.random.sample([*(each := self.pick(FIGURES)).items()], len(each)))
        others = self.random.sample(sorted(HARMLESS), self.pick([0, 1, 2]))
        ends = [*figures, *(self.quality or ())[:1]]
        if self.pick([True, False]):
            join, unit = self.pick([" ", "_", "."]), self.pick([False, True])
            groups = [
                [
                    tag + join * bool(end) + end + f" [{UNITS[tag]}]" * (unit and end in figures)
                    for end in ends
                ]
                for tag in TAGS
            ]
            header = [title for group in groups for title in group]
            body = [
                (n, [cell for k in range(5) for cell in self.cells(n, k, figures)])
                for n in range(24)
            ]
        else:
            header = [self.pick(["Tag", "TagName", "Sensor"]), *(end or "Value" for end in ends)]
            body = [(n, [TAGS[k], *self.cells(n, k, figures)]) for n in range(24) for k in range(5)]
            by_tag = self.pick([0, 1])
            body.sort(key=lambda row: row[1][0] * by_tag)
        rows = [[*stamps[n], *cells, *(HARMLESS[name](n) for name in others)] for n, cells in body]
        return self.spoil([*titles, *header, *others], rows, len(titles))

    def spoil(self, header, rows, times):
        trouble = self.pick([None, None, None, "site", "rival", "shuffled", "repeated", "changed"])
        self.unclear |= trouble in ("site", "rival")
        if trouble == "site":
            other = [[cell + 1 if isinstance(cell, float) else cell for cell in r] for r in rows]
            header = [*header, self.pick(["Plant", "Where"])]
            rows = [[*row, "A"] for row in rows] + [[*row, "B"] for row in other]
        elif trouble == "rival":
            n = next(n for n, cell in enumerate(rows[0]) if isinstance(cell, float))
            header, rows = [*header, header[n]], [[*row, row[n] + 1] for row in rows]
        order = [*range(times), *self.random.sample(range(times, len(header)), len(header) - times)]
        top, below = [header, *rows], []
        if trouble == "shuffled":
            top = [[row[n] for n in order] for row in top]
        elif trouble in ("repeated", "changed"):
            cut = len(rows) * 5 // 6  # after any repeated hour, which needs the order of the rows
            top, below = [header, *rows[:cut]], [header, *rows[cut:]]
            below = [[row[n] for n in order] for row in below] if trouble == "changed" else below
        return [*self.lines, *top, *below]

    def write(self, path):
        rows, kind = self.rows(), self.pick(["csv", "csv", "csv", "zip", "xlsx"])
        if kind == "xlsx":
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save(path)
        elif kind == "zip":
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr("day/export.csv", csv_text(rows))
        else:
            separator = self.pick(",;\t")
            if separator == ";":
                rows = [
                    [f"{c:.2f}".replace(".", ",") if isinstance(c, float) else c for c in r]
                    for r in rows
                ]
            path.write_text(csv_text(rows, delimiter=separator), "utf-8")


@pytest.mark.parametrize(
    "seeds", [range(start, start + 50) for start in range(0, 200, 50)], ids=str
)
def test_a_random_layout_never_gives_other_readings(tmp_path, seeds):
    for seed in seeds:
        writer = Writer(seed)
        writer.write(tmp_path / "export")
        try:
            found = read(tmp_path / "export", timezone="Europe/Berlin")
        except InputError as error:
            assert writer.unclear and "input." in str(error), f"seed {seed}: {error}"
        else:
            assert found == writer.expected(), f"seed {seed}"


def unknown_layout(rng, times, values, bad):
    """Rows under unknown titles, and the kind of the further column beside the values."""
    kind = rng.choice(
        ["words", "codes", "plain", "units", "wrong units", "constant", "plant", "time"]
    )
    good, poor = {"codes": rng.sample(range(9), 2), "plain": ["Good", "Bad"]}.get(kind) or (
        unknown_word(rng),
        unknown_word(rng),
    )
    cell = {
        "units": lambda n, tag: UNITS[tag],
        "wrong units": lambda n, tag: UNITS[tag].replace("bar", rng.choice(["psi", "kPa"])),
        "constant": lambda n, tag: good,
        "plant": lambda n, tag: (good, poor)[n // 6 % 2],
        "time": lambda n, tag: (times[n] - timedelta(minutes=47)).isoformat(),
    }.get(kind, lambda n, tag: poor if n == bad else good)
    title, stamps = unknown_word(rng), [moment.isoformat() for moment in times]
    if rng.random() < 0.5:
        rows = [
            [unknown_word(rng), unknown_word(rng), rng.choice(["Value", unknown_word(rng)]), title]
        ]
        rows += [
            [stamps[n], tag, values[n][k], cell(n, tag)]
            for n in range(24)
            for k, tag in enumerate(TAGS)
        ]
    elif kind != "time" and ("units" in kind or rng.random() < 0.5) and kind != "plant":
        name = rng.choice(["{} " + title, "{}_" + title, title])
        rows = [[unknown_word(rng), *(c for tag in TAGS for c in (tag, name.format(tag)))]]
        rows += [
            [stamps[n], *(c for k, tag in enumerate(TAGS) for c in (values[n][k], cell(n, tag)))]
            for n in range(24)
        ]
    else:
        rows = [[unknown_word(rng), *TAGS, title]]
        rows += [[stamps[n], *values[n], cell(n, "")] for n in range(24)]
    return rows, kind


@pytest.mark.parametrize("seeds", [range(start, start + 100) for start in (0, 100, 200)], ids=str)
def test_a_column_of_any_title_is_judged_by_what_it_holds(tmp_path, seeds):
    for seed in seeds:
        rng = random.Random(seed)
        (times, values), bad = truth(seed=seed), rng.randrange(24)
        rows, kind = unknown_layout(rng, times, values, bad)
        (tmp_path / "export").write_text(csv_text(rows), "utf-8")
        values[bad] = [None] * 5 if kind in ("words", "codes", "plain") else values[bad]
        try:
            found = read(tmp_path / "export")
        except InputError as error:
            key = {"wrong units": "units", "time": "time_columns"}.get(kind, "good_quality")
            assert kind in ("words", "codes", "wrong units", "time"), f"seed {seed}: {error}"
            assert f"input.{key}" in str(error) or (
                kind == "codes" and "value_column" in str(error)
            ), f"seed {seed}: {error}"
            if f"input.{key}" in str(error) and key == "good_quality":
                found = read(tmp_path / "export", good_quality=suggested(error, key))
                assert found == expected(times, values), f"seed {seed}"
        else:
            assert kind not in ("wrong units", "time"), f"seed {seed}"
            assert found == expected(times, values), f"seed {seed}"


@pytest.mark.parametrize("title", ["EU", "Range", "Scale", "Description"])
def test_units_count_under_a_title_that_says_something_else(tmp_path, title):
    times, values = truth()
    rows = [
        [times[n].isoformat(), tag, values[n][k], UNITS[tag].replace("bar", "psi")]
        for n in range(24)
        for k, tag in enumerate(TAGS)
    ]
    (tmp_path / "export").write_text(csv_text([["Time", "Tag", "Value", title], *rows]), "utf-8")
    with pytest.raises(InputError, match=r"PT-.01 is in psi"):
        read(tmp_path / "export")


LANGUAGES = "en_US en_GB de fr es it pt nl sv da nb fi pl cs sk hu ro tr ru uk bg el id ja zh ko"
# Polish or Czech, and Croatian, mean other months by these.
TWO_MONTHS = {"lip", "lis", "srp"}


@pytest.mark.parametrize("language", [*LANGUAGES.split(), "ca", "et", "sl", "hr"])
def test_dates_in_any_language_under_a_zone_of_any_label(tmp_path, language):
    rng = random.Random(language)
    for month in rng.sample(range(1, 13), 4):
        times, values = truth(STARTS[0].replace(month=month, hour=18))
        zone, form = timezone(timedelta(hours=1)), rng.choice(["short", "medium"])
        stamps = [format_datetime(moment, form, zone, language) for moment in times]
        label = f"{unknown_word(rng)}: {rng.choice(['+01:00', 'UTC+1', 'Africa/Lagos'])}"
        rows = [[stamp, *row] for stamp, row in zip(stamps, values, strict=True)]
        text = csv_text([[label], [unknown_word(rng), *TAGS], *rows])
        (tmp_path / "export").write_text(text, "utf-8")
        if TWO_MONTHS & set(stamps[0].split()):
            with pytest.raises(InputError, match=r"input\.time_format"):
                read(tmp_path / "export")
        else:
            assert read(tmp_path / "export") == expected(times, values), text[:200]


@pytest.mark.parametrize(
    "form",
    [
        *("%H:%M:%S %d.%m.%Y", "%d/%b/%Y:%H:%M:%S %z", "%d%b%y:%H:%M:%S", "DT#%Y-%m-%d-%H:%M:%S"),
        *("%Y-%m-%d_%H-%M-%S", "%B %d, %Y at %I:%M %p", "%b %d, %Y @ %H:%M:%S.000"),
        *("%d.%m.%Y - %H:%M", "%d.%m.%Y kl. %H.%M", "%Y/%m/%d %p %I:%M:%S"),
    ],
)
def test_dates_as_programs_write_them(tmp_path, form):
    times, values = truth()
    rows = [[moment.strftime(form), *row] for moment, row in zip(times, values, strict=True)]
    (tmp_path / "export").write_text(csv_text([["Time", *TAGS], *rows]))
    assert read(tmp_path / "export", timezone="UTC") == expected(times, values)


@pytest.mark.parametrize("texts", [("Bad Homburg", "Bad Homburg"), ("Goodyear", "Pirelli")])
def test_a_name_that_begins_as_a_quality_is_none(tmp_path, texts):
    times, values = truth()
    rows = [[times[n].isoformat(), *values[n], texts[n // 12]] for n in range(24)]
    (tmp_path / "export").write_text(csv_text([["Time", *TAGS, "Asiakas"], *rows]))
    assert read(tmp_path / "export") == expected(times, values)
