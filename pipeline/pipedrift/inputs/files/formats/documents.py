"""Grids from JSON, and from the HTML or XML tables that many tools save as `.xls`."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from html.parser import HTMLParser
from itertools import islice
from typing import Any

from pipedrift.errors import InputError
from pipedrift.inputs.files.formats.grid import RowGrid
from pipedrift.inputs.files.formats.stream import Stream
from pipedrift.inputs.stated_units import sensor_unit
from pipedrift.inputs.titles import Tags
from pipedrift.notation.text import parse_json

JSON = re.compile(rb'\s*(\[\s*)?\{\s*["}]')
MARKUP = re.compile(rb"(?=\s*<).*?<(\w+:)?(html|table|workbook)\b", re.I | re.S)
_NEXT_DOCUMENT = re.compile(rb"[}\]]\s*\n\s*[{\[]")
_MAX_KEYS = 1000  # beyond these, only configured tags become columns
_MAX_COLUMNS = 2**14  # Excel's own limit

_Record = dict[str, Any]


def json_grid(stream: Stream, stem: str, tags: Tags) -> RowGrid:
    """Scans all records for keys first: a quality key often appears only on bad readings."""
    one_a_line = _NEXT_DOCUMENT.search(stream.start(2 * stream.limits.line_bytes))
    whole = cache(stream.whole)

    def records() -> Iterator[_Record]:
        lines = (x for data in stream.lines() if not data.isspace() for x in data.splitlines())
        for number, line in enumerate(lines if one_a_line else [whole()], 1):
            try:
                yield from _records(parse_json(line) if line.strip() else {}, {}, tags)
            except (ValueError, RecursionError) as error:
                place = stream.name + f", line {number}" * bool(one_a_line)
                raise InputError(f"{place}: {error}; give a JSON object for each row") from None

    keys: dict[str, None] = {}
    for record in records():
        if not keys.keys() >= record.keys():
            room = len(keys) < _MAX_KEYS
            keys |= {key: None for key in record if room or key.strip() in tags.index}

    def rows() -> Iterator[Sequence[Any]]:
        yield list(keys)
        yield from (list(map(record.get, keys)) for record in records())

    return RowGrid(stream.name, stem, lambda skipped: islice(rows(), skipped, None))


def _records(node: Any, outer: _Record, tags: Tags) -> Iterator[_Record]:
    """The innermost objects, with the fields of those around them."""
    for entry in node if isinstance(node, list) else [node]:
        if not isinstance(entry, dict):
            raise ValueError(f"{entry!r:.40} is no object")
        if not {dict, list} & set(map(type, entry.values())):
            yield outer | entry
            continue
        fields = dict(_flattened(entry, "", tags))
        arrays = {k: v for k, v in fields.items() if v and type(v) is list and type(v[0]) is dict}
        own = {key: value for key, value in fields.items() if not isinstance(value, list)}
        if not arrays and (rows := _rows_in_arrays(fields, tags)):
            yield from _records(rows, outer | _untimed(own, rows[0], tags), tags)
            continue
        if not arrays or any(key in tags.index or _is_value(key, tags) for key in own):
            yield outer | fields
            continue
        for key, array in arrays.items():
            named = dict([("tag", key)] * (key in tags.index))
            yield from _records(array, outer | _untimed(own, array[0], tags) | named, tags)


def _untimed(batch: _Record, record: _Record, tags: Tags) -> _Record:
    """The batch's fields, without its time of sending if its records have their own times."""
    timed = any(tags.title(key).content == "time" for key in record)
    return {k: v for k, v in batch.items() if not timed or tags.title(k).content != "time"}


def _rows_in_arrays(fields: _Record, tags: Tags) -> list[_Record]:
    """Records from an array of titles and one of rows, or from one array for each column."""
    arrays = {key: value for key, value in fields.items() if value and type(value) is list}
    tables = [each for each in arrays.values() if set(map(type, each)) == {list}]
    titles = [each for each in arrays.values() if set(map(type, each)) == {str}]
    if len(tables) == len(titles) == 1 and len(arrays) == 2:
        keys, rows = titles[0], tables[0]
    elif not tables and any(tags.title(key).content == "time" for key in arrays):
        keys, rows = list(arrays), list(zip(*arrays.values(), strict=False))
    else:
        return []
    if len(set(map(len, [keys, *rows] if tables else arrays.values()))) > 1:
        raise ValueError("the arrays differ in length")
    return [dict(zip(keys, row, strict=True)) for row in rows]


def _flattened(node: _Record, prefix: str, tags: Tags) -> Iterable[tuple[str, Any]]:
    for key, value in node.items():
        name = key if key in tags.index else prefix + key
        if key in tags.index and isinstance(value, str) and sensor_unit(value):
            name += " unit"  # from an object of all tags' units
        # An object in a value's place is a state, whose code is no reading.
        if isinstance(value, dict) and not _is_value(key, tags):
            yield from _flattened(value, f"{name}.", tags)
        else:
            yield name, value


def _is_value(key: str, tags: Tags) -> bool:
    return tags.title(key).content == "value"


def markup_grid(stream: Stream, stem: str) -> RowGrid:
    """All its tables, one below the other."""
    parser = _TableParser()
    parser.feed(stream.whole().decode())
    rows = [[row.get(n, "") for n in range(max(row, default=-1) + 1)] for row in parser.rows]
    return RowGrid(stream.name, stem, lambda skipped: rows[skipped:])


class _TableParser(HTMLParser):
    """Text outside the cells makes rows too, as it may state a zone or a unit."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[dict[int, str]] = []
        self._column: int | None = None
        self._next = 0

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = {k.split(":")[-1]: int(v) for k, v in attrs if v and re.fullmatch(r"\d{1,4}", v)}
        if (tag := tag.split(":")[-1]) in ("tr", "row"):
            self.rows.append({})
            self._next = 0
        elif tag in ("td", "th", "cell") and self.rows:
            self._column = min(given.get("index", self._next + 1), _MAX_COLUMNS) - 1
            self._next = self._column + given.get("colspan", 1) + given.get("mergeacross", 0)
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag.split(":")[-1] in ("td", "th", "cell", "tr", "table"):
            self._column = None

    def handle_data(self, data: str) -> None:
        if self._column is not None:
            self.rows[-1][self._column] = self.rows[-1].get(self._column, "") + data
        elif data.strip() and self.lasttag not in ("style", "script"):
            self.rows.append({0: data})
