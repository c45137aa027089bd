"""Sections from a CSV table: one row each, with the keys of `[[section]]` as columns."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from pipedrift.config.sensors import ROLES
from pipedrift.errors import ConfigError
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
_NUMBER = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")
_COMMA = re.compile(r"(?<=\d),(?=\d)")
_COULD_BE_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2},\d{3}(?!\d)")


class _Column(NamedTuple):
    title: str
    keys: list[str]  # the path to its key in `[[section]]`
    unit: str | None


def read_sections(path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each row's place and table. An empty cell leaves its key to `[defaults]`."""
    try:
        lines = decode(path.read_bytes()).split("\n")
    except OSError as error:
        raise ConfigError(f"section_table: {path}: {error.strerror}") from None
    for separator in ",;\t|":
        rows = _rows(path, lines, separator)
        for _, header in islice(rows, _MOST_TITLE_ROWS):
            if len(header) > 1 and "id" in map(str.casefold, header):
                columns = _columns(path, header)
                for place, row in rows:
                    if row != header:
                        yield place, _section(place, columns, row)
                return
    raise ConfigError(f"{path}: no header with the column id; name the columns as in [[section]]")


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


def _section(place: str, columns: list[_Column], row: list[str]) -> dict[str, Any]:
    if any(row[len(columns) :]):
        raise ConfigError(f"{place}: more cells than columns; quote cells that hold the separator")
    section: dict[str, Any] = {}
    for (title, keys, unit), cell in zip(columns, row, strict=False):
        if not cell or keys[0] in _REMARKS:
            continue
        value: Any = cell
        if "," in cell and keys[-1] not in ("id", "tag") and not _COULD_BE_THOUSANDS.search(cell):
            value = _COMMA.sub(".", cell)
        if keys[0] in _LISTS:
            pairs = (part.split(":") for part in re.split(r"[;|]", value) if part.strip())
            value = [dict(zip(_LISTS[keys[0]], map(str.strip, p), strict=False)) for p in pairs]
        elif unit and keys[-1] != "tag" and _NUMBER.fullmatch(cell):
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
