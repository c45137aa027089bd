"""Find, from a grid's first rows, where its data begin and what its columns are called."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile, zip_longest

from pipedrift.config.files.writing import toml_value
from pipedrift.config.units import find_unit
from pipedrift.errors import InputError
from pipedrift.inputs.epochs import is_count
from pipedrift.inputs.files.extraction import Extraction
from pipedrift.inputs.files.formats.grid import CellGrid, distinct, holds_data, is_comment
from pipedrift.inputs.stated_units import sensor_unit
from pipedrift.inputs.titles import QUALITIES, VALUES, Tags, Title, fold, looks_like_unit
from pipedrift.notation import zones
from pipedrift.notation.dates import is_clock, looks_like_time
from pipedrift.notation.numbers import WITH_UNIT, looks_like_number
from pipedrift.notation.text import listing

_Numbered = list[tuple[int, list[str]]]
_SYMBOL = re.compile(r"(?!n/a)[^\W\d]{1,3}[23]?/[^\W\d]{1,3}|°\w", re.I)  # in any script


class NoReadings(InputError):
    """The grid has no rows of times and numbers, as a sheet of notes has none."""


@dataclass(slots=True, eq=False)
class Column:
    index: int
    text: str  # in the header
    title: Title
    cells: list[str]  # the first that are not empty
    use: str | None = None  # its detected role; every column gets one
    has_units: bool = False  # in its cells, after the numbers
    sparse: bool = False  # filled in the first row, and empty in most

    def __str__(self) -> str:
        return repr(self.text[:60]) if self.text else f"column {self.index + 1}"

    @property
    def key(self) -> str:
        """How a key of `[input]` names it."""
        return toml_value(self.text or self.index + 1)

    def mostly(self, test: Callable[[str], bool]) -> bool:
        cells = self.cells[:40]
        return any(map(test, cells[:6])) and 2 * sum(map(test, cells)) > len(cells)

    def has_numbers(self) -> bool:
        return any(map(looks_like_number, self.cells))

    def numbers_rows(self) -> bool:
        numbers = self.integers() or []
        return len(numbers) > 2 and all(b - a == 1 for a, b in pairwise(numbers))

    def holds_opc_codes(self) -> bool:
        codes = self.integers() or []
        return 2 * codes.count(192) > len(codes) and all(0 <= code < 256 for code in codes)

    def is_like_a_tag(self) -> bool:
        return any(map(str.isdigit, self.text))

    def integers(self) -> list[int] | None:
        """Its cells, if they are all whole numbers."""
        whole = all(re.fullmatch(r"-?\d{1,18}([.,]0+)?", cell, re.ASCII) for cell in self.cells)
        return [int(re.split("[.,]", cell)[0]) for cell in self.cells] if whole else None


@dataclass
class Header:
    first_row: int  # of the data
    above: list[list[str]]  # the rows before that, without the empty ones
    titles: list[str]
    columns: list[Column]

    @property
    def free(self) -> list[Column]:
        """The columns that have no use yet."""
        return [column for column in self.columns if column.use is None]

    @property
    def lines(self) -> list[list[str]]:
        """The remarks and units around the row of titles."""
        return [row for row in self.above if row is not self.titles]

    def named(self, key: str, names: Sequence[str] | None, extraction: Extraction) -> list[Column]:
        """The columns that a key of `[input]` names, in its order."""
        return [
            column
            for name in names or ()
            for column in [c for c in self.columns if fold(c.text) == fold(name)]
            or (self.columns[int(name) - 1 : int(name)] if name.isdecimal() else [])
            if extraction.names_one_of(key, [name], fold(column.text), column.index + 1)
        ]


def is_header(row: list[str], tags: Tags) -> bool:
    """Whether a row below the first data names columns, which need not be the same ones."""
    if holds_data(cell for cell in row if cell not in tags.index):
        return False
    if len(titles := [tags.title(cell) for cell in row if cell]) < 2:
        return False
    named = sum(tags.find(title.name) is not None for title in titles)
    bare = {title.content for title in titles if not title.name}
    return named > 1 or "time" in bare or ("tag" in bare and bool(bare & set(VALUES)))


def find_header(grid: CellGrid, extraction: Extraction, timed: bool) -> Header:
    """A table of operating points is not `timed`."""
    tags, options = extraction.tags, extraction.options
    rows = [(n, row) for n, row in enumerate(grid.head) if any(row)]
    given = None if options.header_row is None else options.header_row - 1 - grid.top
    if given is not None and given < 0 and options.header_row:
        given = None  # a later table of the same file
    data = [(n, row) for n, row in rows if not is_comment(row[0]) and (given is None or n > given)]
    first = _first_timed_row(data, tags) if timed and not options.time_format else None
    header_row, numbers = _first_row_of_numbers(data, extraction)
    if first is not None and numbers is not None and header_row >= 0:
        # Rows of numbers under a header are data, whatever their times look like.
        passed = any(holds_data(row[:1]) for n, row in data if numbers <= n < first)
        first = numbers if passed else first
    if first is None and (first := numbers) is None:
        raise no_readings(grid, timed)
    if len(before := [(n, row) for n, row in rows if n < first]) > 1 and timed:
        # A tag or a date may have a row of its own, over the rows that leave its column empty.
        (line, own), cells = before[-1], grid.head[first]
        alone = sum(map(bool, own)) == 1 and own[0] and not cells[0] and len(before[-2][1]) > 2
        first = line if alone and before[-2][1][0] and line != given else first
    above = [row for n, row in rows if n < first]
    below = (row for n, row in data if n >= first)
    body = list(takewhile(lambda row: not is_header(row, tags), below))
    found = _header(above, tags) if given is None else grid.head[given] if given >= 0 else []
    titles = list(options.column_names or found)
    if grid.separator and sum(map(bool, titles)) > 1 and body:
        lower = above[above.index(found) + 1 :] if found in above else []
        titles = _align_titles(grid, first, titles, lower, body, tags)
    columns = [
        _column(n, text, cells, tags)
        for n, (text, *cells) in enumerate(zip_longest(titles, *body, fillvalue=""))
    ]
    for row in above:
        if row is not found and legend_of(row, tags) is None:
            _add_row_of_titles(row, columns, tags)
    extraction.offer("column", titles)
    return Header(first, above, found, columns)


def _column(index: int, text: str, cells: list[str], tags: Tags) -> Column:
    column = Column(index, text, tags.title(text), list(filter(None, cells)))
    column.sparse = bool(cells and cells[0]) and 2 * len(column.cells) <= len(cells) + 1 > 2
    if column.mostly(lambda cell: _has_unit(cell) and tags.find(cell) is None):
        column.cells = [re.sub(WITH_UNIT, r"\g<number>", cell) for cell in column.cells]
        units = {match["unit"] for cell in cells if (match := re.match(WITH_UNIT, cell))}
        column.has_units = True
        if len(units) == 1 and not column.title.unit:
            column.title = column.title._replace(unit=units.pop())
    return column


def _has_unit(cell: str) -> bool:
    """As `20.7 bar` has. A tag such as `21FT` has neither a space nor decimals."""
    match = re.search("[ .,\xa0]", cell) and re.match(WITH_UNIT, cell)
    return bool(match and looks_like_unit(match["unit"]) and not looks_like_time(cell))


def _align_titles(
    grid: CellGrid,
    first: int,
    titles: list[str],
    lower: list[list[str]],
    body: list[list[str]],
    tags: Tags,
) -> list[str]:
    """One title for each cell of the rows, or an error. `lower` are further rows of titles."""
    width, longest = max(map(len, body)), max(map(len, [titles, *lower]))
    hint = "numbers with a decimal comma need quotes or another separator"
    numbered = width == len(body[0]) == len(titles) + 1 and body[0][0].isdigit()
    if numbered and looks_like_time(body[0][1]) and tags.title(titles[0]).content == "time":
        return ["", *titles]  # R gives its row numbers no title
    if not any(any(row[longest:]) for row in body[:50]):
        closed = titles[-1] == "" and not any(row[-1] for row in body)  # by a last separator
        spare = [tags.title(text) for text in titles[width - closed :] if text]
        if all(title.content in ("remark", *QUALITIES) for title in spare):
            return titles
        at = next((n for n, cell in enumerate(body[0]) if looks_like_time(cell)), 0)
        both = grid.separator == " " or all(
            tags.title(t).content == "time" for t in titles[at : at + 2]
        )
        if len(spare) == 1 and both and re.search(r"\d[ T]\d+:\d", body[0][at]):
            return [*titles[:at], " ".join(titles[at : at + 2]), *titles[at + 2 :]]  # Date, Time
        # Some tools leave out the empty cells at the end, and a tag may start late.
        last = max(n for n, text in enumerate(titles) if text)
        for block in grid.blocks(first, len(titles), {last: "text"}):
            if holds_data(distinct(block.columns[last])[0]):
                return titles
        hint = "a title that holds the separator needs quotes"
    raise InputError(
        f"{grid.name}, from line {grid.top + first + 1}: rows have {width} cells under "
        f"{len(titles)} titles; {hint}. Or give a title for each cell, as in "
        'input.column_names = ["Time", "PT-101"]'
    )


def no_readings(grid: CellGrid, timed: bool = True) -> NoReadings:
    rows = [row for row in grid.head if any(row)]
    if not timed:
        return NoReadings(f"{grid.name}: no row of numbers under a header that names the tags")
    if len(rows) < 2:
        return NoReadings(f"{grid.name}: there are no rows of readings")
    return NoReadings(
        f"{grid.name}: no column holds times in a known form; a row reads "
        f"{listing(rows[min(len(rows) - 1, 5)], 6)}. Name the columns and their form, as in "
        'input.time_columns = [1] and input.time_format = "%d.%m.%Y %H:%M", or a header far down '
        "by input.header_row. For a table without times use `fit`."
    )


def _first_timed_row(rows: _Numbered, tags: Tags) -> int | None:
    """The first row with a time and a number whose successor has a time in the same place."""
    for test in (looks_like_time, is_count):
        places: list[set[int]] = []
        for at in range(len(rows)):
            for _, row in rows[len(places) : at + 8]:
                places.append({n for n, cell in enumerate(row[:200]) if test(cell)})
            found = places[at]
            others = (cell for n, cell in enumerate(rows[at][1]) if n not in found)
            has_values = any(looks_like_number(c) or _has_unit(c) for c in others) or (
                test is is_count and len(found) > 1
            )
            if found and (has_values or _under_header(rows, at, tags)) and _goes_on(places, at):
                while at and _is_data_too(rows[at - 1][1], found, places[at - 1], tags):
                    at -= 1
                return rows[at][0]
    return None


def _is_data_too(row: list[str], places: set[int], own: set[int], tags: Tags) -> bool:
    """Whether the row above is data too, as with only states or a time of 0. `From:` is not."""
    cells = [row[n] for n in places if n < len(row)]
    counts = any(looks_like_number(cell) and tags.find(cell) is None for cell in cells)
    return (bool(places & own) or counts) and not row[0].endswith(":")


def _goes_on(places: list[set[int]], at: int) -> bool:
    """Whether the next rows have their times where this one has, a stray row apart."""
    alike = [bool(places[at] & later) for later in places[at + 1 : at + 8]]
    return all(alike[:2]) or sum(alike) >= min(5, len(alike) - 1) > 0


def _under_header(rows: _Numbered, at: int, tags: Tags) -> bool:
    titles = [tags.title(cell) for cell in rows[at - 1][1]] if at else []
    return any(title.content in VALUES or tags.find(title.name) is not None for title in titles)


def _first_row_of_numbers(rows: _Numbered, extraction: Extraction) -> tuple[int, int | None]:
    """The first row that names tags or times, or -1, and the first row of numbers below it."""
    tags = extraction.tags
    own = set(map(fold, extraction.options.time_columns or ()))

    def names(row: list[str]) -> int:
        if holds_data(cell for cell in row if cell not in tags.index):
            return 0
        return sum(
            tags.find(tags.title(cell).name) is not None
            or tags.title(cell).content in ("time", "tag", *VALUES)
            or fold(cell) in own
            for cell in row
            if cell
        )

    header = next((n for n, row in rows if names(row) > 1), None)
    if header is None:
        header = next((n for n, row in rows if names(row)), -1)
    numbers = (
        n
        for n, row in rows
        if n > header and any(looks_like_number(cell) or is_clock(cell) for cell in row)
    )
    return header, next(numbers, None)


def legend_of(row: list[str], tags: Tags) -> tuple[int, list[str]] | None:
    """The tag and the units of a line such as `PT-101, Inlet, bar` or `PT-101: bar`."""
    parts = [part.strip("# ") for cell in row[:50] for part in re.split("[:=]", cell)]
    found, units = set(map(tags.find, parts)), list(filter(sensor_unit, parts))
    numbers = [number for number in found if number is not None]
    return (numbers[0], units) if len(numbers) == 1 and units else None


def is_unit_row(row: list[str]) -> bool:
    if re.fullmatch(r"(eng(ineering)?\.? ?)?units?:?|einheit:?|uom", fold(row[0])):
        return True
    cells = [cell.strip("[]() ") for cell in row[1:] if cell]
    # "Hour" and "Min" are titles.
    units = [unit for cell in cells if (unit := find_unit(cell)) and unit.kind != "duration"]
    symbols = list(filter(_SYMBOL.fullmatch, cells))
    return bool(cells) and 3 * max(len(units), len(symbols)) >= len(cells)


def _header(above: list[list[str]], tags: Tags) -> list[str]:
    """The row that names the most tags; failing that, the fullest one with known titles."""

    def merit(numbered: tuple[int, list[str]]) -> tuple[int, ...]:
        number, row = numbered
        titles = [tags.title(cell) for cell in row if cell]
        found = sum(tags.find(title.name) is not None for title in titles)
        contents = {title.content for title in titles}
        # "Tag: PT-101" above "Time, Value" is a title, and no header.
        alone = found == 1 and "tag" in contents and "time" not in contents
        named = len({title.name for title in titles if title.name})
        return (
            0 if alone or len(titles) < 2 else found,
            sum(title.name in tags.index for title in titles) * (found > 1),  # as it is spelt
            not is_unit_row(row) and not row[0].startswith("#"),
            {"time", "tag"} <= contents and len(titles) > 2,
            named > 1 and "time" in contents,
            "time" in contents and len(titles) >= widest,
            named > 1,
            len(titles),
            number,
        )

    widest = max((sum(map(bool, row)) for row in above), default=0)
    return max(enumerate(above), key=merit)[1] if above else []


def _add_row_of_titles(row: list[str], columns: list[Column], tags: Tags) -> None:
    """Units, or "Time, Value" and "Min, Max, Avg" under each tag, may have a row of their own."""
    lower = [tags.title(cell) for cell in row]
    bare = [title.content for title in lower[1:] if title.content and not title.name]
    texts = Counter(column.text for column in columns[1:])
    shared = "" in texts or len(texts) < texts.total() or lower[0].content == "time"
    if shared and set(bare) & set(VALUES) and 2 * len(bare) > sum(map(bool, row[1:])):
        name = ""
        for column, title in zip(columns, lower, strict=False):
            if not column.title.content and title.content:
                name = column.title.name or name
                column.title = title._replace(name=name, unit=title.unit or column.title.unit)
    elif is_unit_row(row) and len(row) > 1:
        for column, cell in zip(columns, row, strict=False):
            if cell and not column.title.unit and (column.index or zones.in_title(cell)):
                unit = cell[1:-1] if cell[0] + cell[-1] in ("[]", "()") else cell
                column.title = column.title._replace(unit=unit.strip())
            elif cell and not column.title.unit and find_unit(cell.strip("[]()")):
                column.title = column.title._replace(unit=cell.strip("[]()"))
