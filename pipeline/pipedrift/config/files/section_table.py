"""Sections from a CSV table: one row each, with the keys of `[[section]]` as columns."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Any, NamedTuple

from pipedrift.config.connections.input import InputSettings
from pipedrift.config.pipeline.sensors import ROLES
from pipedrift.config.units import find_unit
from pipedrift.errors import ConfigError
from pipedrift.notation.numbers import (
    NEGATIVE,
    decimal_shown,
    in_ascii,
    looks_like_number,
    read_number,
)
from pipedrift.notation.text import decode

_HEADER = re.compile(r"(.*?)\s*(?:[\[(](.+)[\])])?", re.S)
_MAX_TITLE_ROWS = 100
_REMARKS = ("comment", "comments", "description", "note", "notes", "remark", "remarks")
# Lists of tables stand in one cell, as in "4 km: 3; 9 km: 1".
_LISTS = {
    "branches": ("at", "share"),
    "profile": ("at", "elevation"),
    "reaches": ("length", "diameter", "pipes"),
}
_TAG_LISTS = ("tags", "minus")  # as in "FT-101; FT-102"
_METERED = re.compile(r"([^:]*):\s*(.*\S)\s*\[(.+)\]", re.S)  # as in "4 km: FT-301 [m3/h]"
_CONDITION = re.compile(r"(.*\S)\s*(?<![=<>!])([=<>])\s*([^=<>\s][^=<>]*)", re.S)
_COMPARISONS = {"=": "equals", ">": "above", "<": "below"}
_NUMBER = re.compile(r"(?<![\w.,/])[-+]?\d+(?:[.,'’ ]\d+)*(?:[eE][-+]?\d+)?")


class _Column(NamedTuple):
    title: str
    keys: list[str]  # the path to its key in `[[section]]`
    unit: str | None

    @property
    def holds_numbers(self) -> bool:
        names = ("id", "tag", "unit", "only_when", "window_timezone", *_TAG_LISTS)
        return self.keys[-1] not in names and self.keys[0] not in _REMARKS


def read_sections(path: Path, options: InputSettings) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each row's place and table. An empty cell leaves its key to `[defaults]`."""
    try:
        lines = decode(path.read_bytes(), options.encoding).split("\n")
    except OSError as error:
        raise ConfigError(f"section_table: {path}: {error.strerror}") from None
    for separator in ",;\t|":
        rows = _rows(path, lines, separator)
        for number, (_, header) in enumerate(islice(rows, _MAX_TITLE_ROWS), 1):
            if len(header) > 1 and "id" in map(str.casefold, header):
                columns = _columns(path, header)
                decimal = _decimal(columns, islice(_rows(path, lines, separator), number, None))
                # Between commas, a number with a decimal comma would stand in quotes.
                plain = separator == "," and not any(
                    re.search(r'"[^"]*\d,\d{3}\b', x) for x in lines if '"' in x
                )
                decimal = decimal or ("." if plain else options.decimal)
                for place, row in rows:
                    if all(map(find_unit, filter(None, row))):  # a row of units
                        units = zip(columns, chain(row, repeat("")), strict=False)
                        columns = [
                            c._replace(unit=c.unit or u.strip("[]()") or None) for c, u in units
                        ]
                    elif row != header:
                        yield place, _section(place, columns, row, decimal)
                return
    raise ConfigError(f"{path}: no header with the column id; name the columns as in [[section]]")


def _decimal(columns: list[_Column], rows: Iterator[tuple[str, list[str]]]) -> str | None:
    """The decimal mark, if the table's numbers show it."""
    cells = (
        cell for _, row in rows for c, cell in zip(columns, row, strict=False) if c.holds_numbers
    )
    texts = (_METERED.sub(r"\1", entry) for cell in cells for entry in _entries(cell))
    numbers = (number for text in texts for number in _NUMBER.findall(in_ascii(text)))
    return decimal_shown(numbers)


def _rows(path: Path, lines: list[str], separator: str) -> Iterator[tuple[str, list[str]]]:
    reader, name = (
        csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True),
        str(path),
    )
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not cells[0].startswith("#"):
                yield f"{name}, line {reader.line_num}", cells
    except csv.Error as error:
        raise ConfigError(f"{path}: {error}; save the table as CSV") from None


def _columns(path: Path, header: list[str]) -> list[_Column]:
    columns, seen = [], set()
    for title in header:
        match = _HEADER.fullmatch(title)
        assert match
        keys = re.sub(r"\s+", "_", match[1].casefold()).split(".")
        if keys[0] in ROLES:
            keys = ["sensors", *keys, "tag"][:3]
        if title and tuple(keys) in seen:
            raise ConfigError(f"{path}: two columns give {'.'.join(keys)}; remove one")
        seen.add(tuple(keys))
        columns.append(_Column(title, keys, match[2]))
    return columns


def _section(
    place: str, columns: list[_Column], row: list[str], decimal: str | None
) -> dict[str, Any]:
    if any(row[len(columns) :]):
        raise ConfigError(f"{place}: more cells than columns; quote cells that hold the separator")
    section: dict[str, Any] = {}
    for column, cell in zip(columns, row, strict=False):
        title, keys, unit = column
        if not cell or keys[0] in _REMARKS:
            continue
        value: Any = cell
        if keys[0] in _LISTS or keys[0] == "only_when":
            value = [_entry(f"{place}: {title}", keys[0], x, decimal) for x in _entries(cell)]
        elif keys[-1] in _TAG_LISTS:
            value = _entries(cell)
        elif column.holds_numbers:
            value = _plain_numbers(f"{place}: {title}", cell, decimal)
            if unit and looks_like_number(value):
                value = f"{value} {unit}"
        table = section
        for key in keys[:-1]:
            table = table.setdefault(key, {})
            if not isinstance(table, dict):
                raise ConfigError(f"{place}: the columns {key} and {title} exclude each other")
        table[keys[-1]] = value
        if unit and keys[-1] in ("tag", "tags"):
            table["unit"] = unit
    return section


def _entries(cell: str) -> list[str]:
    return [part.strip() for part in re.split(r"[;|]", cell) if part.strip()]


def _entry(place: str, key: str, text: str, decimal: str | None) -> dict[str, Any]:
    """One table of a list. Tags and words in it stay as they are written."""
    if key == "only_when":
        if not (match := _CONDITION.fullmatch(text)):
            raise ConfigError(f"{place}: write {text!r} as TAG = open, TAG > 5 or TAG < 5")
        tag, sign, state = match.groups()
        state = _plain_numbers(place, state, decimal) if looks_like_number(state) else state
        return {"tag": tag, _COMPARISONS[sign]: state}
    if key == "branches" and (match := _METERED.fullmatch(text)):
        at, tag, unit = match.groups()
        return {"at": _plain_numbers(place, at, decimal), "flow": {"tag": tag, "unit": unit}}
    cells = _plain_numbers(place, text, decimal).split(":")
    if key == "branches" and len(cells) > 1 and re.match(r"\s*[^\W\d]", cells[1]):
        raise ConfigError(f"{place}: give the meter of {text!r} its unit, as in FT-301 [m3/h]")
    return dict(zip(_LISTS[key], map(str.strip, cells), strict=False))


def _plain_numbers(place: str, text: str, decimal: str | None) -> str:
    return _NUMBER.sub(partial(_plain_number, place, decimal), in_ascii(re.sub(*NEGATIVE, text)))


def _plain_number(place: str, decimal: str | None, match: re.Match[str]) -> str:
    """With a decimal point and no thousands marks. `decimal` is the table's mark, if known."""
    if (text := match[0]).lstrip("+-").isdigit() or not looks_like_number(text):
        return text
    mark = decimal_shown([text]) or decimal
    if mark is None and read_number(text, ".") != read_number(text, ","):
        raise ConfigError(
            f"{place}: {text!r} may have a decimal point or comma, or a thousands mark, and "
            'nothing in the table tells which; set input.decimal = "." or ","'
        )
    return repr(read_number(text, mark or "."))
