"""Sections from a CSV table: one row each, with the keys of `[[section]]` as columns."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Any, NamedTuple

from pipedrift.config.input import InputSettings
from pipedrift.config.sensors import ROLES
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
_MOST_TITLE_ROWS = 100
_REMARKS = ("comment", "comments", "description", "note", "notes", "remark", "remarks")
# Lists of tables stand in one cell, as in "4 km: 3; 9 km: 1".
_LISTS = {
    "branches": ("at", "share"),
    "profile": ("at", "elevation"),
    "reaches": ("length", "diameter", "pipes"),
}
_NUMBER = re.compile(r"(?<![\w.,/])[-+]?\d+(?:[.,'’ ]\d+)*(?:[eE][-+]?\d+)?")


class _Column(NamedTuple):
    title: str
    keys: list[str]  # the path to its key in `[[section]]`
    unit: str | None

    @property
    def holds_numbers(self) -> bool:
        return self.keys[-1] not in ("id", "tag", "unit") and self.keys[0] not in _REMARKS


def read_sections(path: Path, options: InputSettings) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each row's place and table. An empty cell leaves its key to `[defaults]`."""
    try:
        lines = decode(path.read_bytes(), options.encoding).split("\n")
    except OSError as error:
        raise ConfigError(f"section_table: {path}: {error.strerror}") from None
    for separator in ",;\t|":
        rows = _rows(path, lines, separator)
        for number, (_, header) in enumerate(islice(rows, _MOST_TITLE_ROWS), 1):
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
    """The mark that the table's numbers prove."""
    cells = (
        cell for _, row in rows for c, cell in zip(columns, row, strict=False) if c.holds_numbers
    )
    numbers = (number for cell in cells for number in _NUMBER.findall(in_ascii(cell)))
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
        if column.holds_numbers:
            cell = re.sub(*NEGATIVE, cell)
            value = _NUMBER.sub(
                partial(_plain_number, f"{place}: {title}", decimal), in_ascii(cell)
            )
        if keys[0] in _LISTS:
            pairs = (part.split(":") for part in re.split(r"[;|]", value) if part.strip())
            value = [dict(zip(_LISTS[keys[0]], map(str.strip, p), strict=False)) for p in pairs]
        elif unit and keys[-1] != "tag" and looks_like_number(value):
            value = f"{value} {unit}"
        table = section
        for key in keys[:-1]:
            table = table.setdefault(key, {})
            if not isinstance(table, dict):
                raise ConfigError(f"{place}: the columns {key} and {title} exclude each other")
        table[keys[-1]] = value
        if unit and keys[-1] == "tag":
            table["unit"] = unit
    return section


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
