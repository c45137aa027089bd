"""Sections from a CSV table: one row each, with the keys of `[[section]]` as columns."""

import csv
import io
import re
from pathlib import Path
from typing import Any

from pipedrift.config.sensors import ROLES
from pipedrift.errors import ConfigError
from pipedrift.notation.text import decode

_HEADER = re.compile(r"(.*?)\s*(?:[\[(](.+)[\])])?", re.S)
_PAIRS = {"branches": ("at", "share"), "profile": ("at", "elevation")}
_NUMBER = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")
_COMMA = re.compile(r"(?<=\d),(?=\d)")
_COULD_BE_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2},\d{3}(?!\d)")


def read_sections(path: Path) -> list[tuple[str, dict[str, Any]]]:
    """Each row's place and table. An empty cell leaves its key to `[defaults]`."""
    try:
        text = decode(path.read_bytes())
    except OSError as error:
        raise ConfigError(f"section_table: {path}: {error.strerror}") from None
    for separator in ",;\t|":
        try:
            reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise ConfigError(f"{path}: {error}; save the table as CSV") from None
        rows = [(line, row) for line, row in rows if any(row) and not row[0].startswith("#")]
        for index, (_, header) in enumerate(rows):
            if len(header) > 1 and "id" in map(str.casefold, header):
                return [
                    (place := f"{path}, line {line}", _section(place, header, row))
                    for line, row in rows[index + 1 :]
                ]
    raise ConfigError(f"{path}: no header with the column id; name the columns as in [[section]]")


def _section(place: str, header: list[str], row: list[str]) -> dict[str, Any]:
    if any(row[len(header) :]):
        raise ConfigError(f"{place}: more cells than columns; quote cells that hold the separator")
    section: dict[str, Any] = {}
    for title, cell in zip(header, row, strict=False):
        if not cell:
            continue
        match = _HEADER.fullmatch(title)
        assert match
        keys, unit = re.sub(r"\s+", "_", match[1].casefold()).split("."), match[2]
        if keys[0] in ROLES:
            keys = ["sensors", *keys, "tag"][:3]
        value: Any = cell
        if keys[-1] not in ("id", "tag") and not _COULD_BE_THOUSANDS.search(cell):
            value = _COMMA.sub(".", cell)
        if keys[0] in _PAIRS:
            pairs = (part.split(":") for part in re.split(r"[;|]", value) if part.strip())
            value = [dict(zip(_PAIRS[keys[0]], map(str.strip, p), strict=False)) for p in pairs]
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
