"""Results as CSV files."""

import csv
import re
import tempfile
import typing
import weakref
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import cache
from itertools import groupby
from operator import attrgetter
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import msgspec

from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.costs.cycles import current
from pipedrift.engine.results import (
    Alert,
    Estimate,
    LineEstimate,
    Results,
    Sample,
    Window,
    is_time_column,
)
from pipedrift.errors import InputError
from pipedrift.notation.times import rfc3339, to_milliseconds
from pipedrift.outputs.locked_files import replace_or_save_beside, require_unlocked

Row = TypeVar("Row")

ROW_TYPES: dict[str, type[msgspec.Struct]] = {
    "samples": Sample,
    "estimates": Estimate,
    "alerts": Alert,
    "windows": Window,
    "cycles": Cycle,
    "lines": LineEstimate,
}
_LONG_TABLES = ("samples", "estimates", "windows", "lines")
# A spreadsheet with a European locale starts a new cell at a semicolon, quoted or not.
_FORMULA_START = re.compile(r"^(?='*\s*[=+\-@]|'*[\t\r])|(?<=;)(?='*[=+\-@])")
_FORMULA_GUARD = re.compile(r"^'(?='*\s*[=+\-@]|'*[\t\r])|(?<=;)'(?='*[=+\-@])")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
# A JSON array of numbers is a line of CSV, but for its brackets and the letters of `null`. Text
# hides those characters as bytes that UTF-8 never uses, and one pass deletes and restores.
_JSON_ONLY, _HIDDEN = b"[]nul", bytes(range(0xF8, 0xFD))
_HIDE, _RESTORE = bytes.maketrans(_JSON_ONLY, _HIDDEN), bytes.maketrans(_HIDDEN, _JSON_ONLY)
_JSON = msgspec.json.Encoder(enc_hook=lambda number: number.item())  # of numpy


def alert_order(alert: Alert) -> tuple[int, str, str, str]:
    """The sort key of `alerts.csv`."""
    return alert.time, alert.section, alert.id, alert.state


def by_section(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """Each section's rows, in their order."""
    found: dict[str, list[Row]] = {}
    for section, run in groupby(rows, attrgetter("section")):
        found.setdefault(section, []).extend(run)
    return found


class _Encoded(NamedTuple):
    lines: list[tuple[str, str, bytes]]  # of the long tables: the table, a section, its lines
    alerts: list[Alert]
    cycles: list[Cycle]


def _encoded(results: Results, last: bool = False) -> _Encoded:
    encoder = _Encoder()
    lines = [
        (name, section, encoder.lines(rows))
        for name in _LONG_TABLES
        for section, rows in by_section(getattr(results, name)).items()
    ]
    return _Encoded(lines, results.alerts, results.cycles)


class CsvSink:
    """Writes a file for each of `ROW_TYPES`.

    Alerts are in time order; the other rows go section by section, each in time order. The files
    replace earlier ones only on `close`, so a run that fails leaves those as they were.

    A file that a spreadsheet has locked is an error at the start. If it is locked later, the new
    one is saved beside it. With `skip_locked` it is only listed in `locked`, for a caller that
    will write it again.
    """

    def __init__(self, directory: str | PathLike[str], skip_locked: bool = False) -> None:
        self._directory, self._skip_locked = Path(directory), skip_locked
        self._directory.mkdir(parents=True, exist_ok=True)
        self.locked: list[Path] = []
        if not skip_locked:
            for name in ROW_TYPES:
                require_unlocked(self._directory / f"{name}.csv")
        self._spool = tempfile.TemporaryFile(dir=self._directory)  # noqa: SIM115
        weakref.finalize(self, self._spool.close)  # a run that fails never calls `close`
        # For each table and section: offset and size of each of its pieces in the spool.
        self._pieces: dict[str, defaultdict[str, array[int]]] = {
            name: defaultdict(lambda: array("q")) for name in _LONG_TABLES
        }
        self._alerts: list[Alert] = []
        self._cycles: dict[str, list[Cycle]] = {}

    def write(self, results: Results) -> None:
        """Add results, which wait on disk."""
        self.take(_encoded(results))

    def condenser(self, sections: Sequence[str]) -> Callable[[Results, bool], _Encoded]:
        """See `offline.sinks.SplitSink`."""
        return _encoded

    def take(self, encoded: _Encoded) -> None:
        self._alerts += encoded.alerts
        for section, upserts in by_section(encoded.cycles).items():
            self._cycles[section] = current([*self._cycles.get(section, ()), *upserts])
        for name, section, lines in encoded.lines:
            self._pieces[name][section].extend((self._spool.tell(), self._spool.write(lines)))

    def close(self) -> None:
        """Put the files together, and move them into place."""
        if self._spool.closed:
            return
        drafts = {name: self._directory / f".{name}.csv.part" for name in ROW_TYPES}
        try:
            for name, draft in drafts.items():
                with draft.open("wb") as file:
                    file.write(",".join(ROW_TYPES[name].__struct_fields__).encode() + b"\n")
                    file.writelines(self._body(name))
            for name in ROW_TYPES:
                self._move_into_place(drafts[name], self._directory / f"{name}.csv")
                del drafts[name]
        finally:
            self._spool.close()
            for draft in drafts.values():
                draft.unlink(missing_ok=True)

    def _move_into_place(self, draft: Path, path: Path) -> None:
        if not self._skip_locked:
            replace_or_save_beside(draft, path)
            return
        try:
            draft.replace(path)
        except PermissionError:
            self.locked.append(path)
            draft.unlink()

    def _body(self, name: str) -> Iterator[bytes]:
        if name == "alerts":
            yield _Encoder().lines(sorted(self._alerts, key=alert_order))
        elif name == "cycles":
            yield from (_Encoder().lines(rows) for _, rows in sorted(self._cycles.items()))
        else:
            for _, pieces in sorted(self._pieces[name].items()):
                for offset, size in zip(pieces[::2], pieces[1::2], strict=True):
                    self._spool.seek(offset)
                    yield self._spool.read(size)


class _Cells(dict[Any, msgspec.Raw | None]):
    """The cell of each time, text or truth value, worked out when it is first met."""

    def __init__(self, text: Callable[[Any], str]) -> None:
        self[None], self._text = None, text

    def __missing__(self, value: Any) -> msgspec.Raw:
        cell = self[value] = msgspec.Raw(self._text(value).encode().translate(_HIDE))
        return cell


def _text_cell(value: str | bool) -> str:
    if not isinstance(value, str):
        return "true" if value else "false"
    value = _FORMULA_START.sub("'", value)
    return '"' + value.replace('"', '""') + '"' if _NEEDS_QUOTES.search(value) else value


@cache
def _worded_columns(row_type: type[msgspec.Struct]) -> list[tuple[int, bool]]:
    """The columns that are no plain numbers: each one's place, and whether it is a time."""
    return [
        (place, is_time_column(column.name))
        for place, column in enumerate(msgspec.structs.fields(row_type))
        if is_time_column(column.name)
        or not {int, float} & {column.type, *typing.get_args(column.type)}
    ]


class _Encoder:
    """Rows as lines of CSV. msgspec writes the numbers, which are nearly all of the work."""

    def __init__(self) -> None:
        self._times, self._texts = _Cells(rfc3339), _Cells(_text_cell)

    def lines(self, rows: Sequence[msgspec.Struct]) -> bytes:
        if not rows:
            return b""
        table = list(map(list, map(msgspec.structs.astuple, rows)))
        for place, is_time in _worded_columns(type(rows[0])):
            cells = self._times if is_time else self._texts
            for row in table:
                row[place] = cells[row[place]]
        return _JSON.encode_lines(table).translate(_RESTORE, _JSON_ONLY)


def read_estimates(path: str | PathLike[str]) -> list[Estimate]:
    """The rows of an estimates.csv. Columns that this release does not know are ignored."""
    try:
        with Path(path).open(encoding="utf-8-sig", newline="") as file:
            rows = csv.DictReader(file)
            if not {"time", "section", "status", "samples"} <= set(rows.fieldnames or ()):
                raise InputError(f"{path}: give an estimates.csv as `pipedrift replay` wrote it")
            try:
                return [_estimate(row) for row in rows if any(row.values())]
            except (ValueError, TypeError, csv.Error) as error:
                raise InputError(
                    f"{path}, line {rows.line_num}: {error}; "
                    "give the file as `pipedrift replay` wrote it"
                ) from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (UnicodeError, csv.Error):
        raise InputError(f"{path}: not CSV in UTF-8; give an estimates.csv") from None


def _estimate(row: dict[str, str]) -> Estimate:
    fields: dict[str, Any] = {"time": None}
    for name in Estimate.__struct_fields__:
        if not (text := row.get(name, "")):
            if text is None:
                raise ValueError("the row is cut short")
        elif is_time_column(name):
            fields[name] = to_milliseconds(datetime.fromisoformat(text))
        else:
            fields[name] = _FORMULA_GUARD.sub("", text)
    return msgspec.convert(fields, Estimate, strict=False)
