"""Results as CSV files."""

import csv
import io
import math
import re
import tempfile
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import msgspec

from pipedrift.engine.results import Alert, Estimate, Results, Sample, Window, is_time_column
from pipedrift.errors import InputError
from pipedrift.notation.times import rfc3339, to_milliseconds

ROW_TYPES: dict[str, type[msgspec.Struct]] = {
    "samples": Sample,
    "estimates": Estimate,
    "alerts": Alert,
    "windows": Window,
}
# A spreadsheet with a European locale starts a new cell at a semicolon, quoted or not.
_FORMULA_START = re.compile(r"^(?='*\s*[=+\-@]|'*[\t\r])|(?<=;)(?='*[=+\-@])")
_FORMULA_GUARD = re.compile(r"^'(?='*\s*[=+\-@]|'*[\t\r])|(?<=;)'(?='*[=+\-@])")


def alert_order(alert: Alert) -> tuple[int, str, str, str]:
    return alert.time, alert.section, alert.id, alert.state


class CsvSink:
    """Writes samples.csv, estimates.csv, alerts.csv and windows.csv.

    Alerts are in time order; the other rows go section by section, each in time order. The files
    replace earlier ones only on `close`, so a run that fails leaves those as they were.
    """

    def __init__(self, directory: str | PathLike[str]) -> None:
        self._directory = Path(directory)
        self._directory.mkdir(parents=True, exist_ok=True)
        self._spool = tempfile.TemporaryFile(dir=self._directory)  # noqa: SIM115
        # For each table and section: offset and size of each of its pieces in the spool.
        self._pieces: dict[str, defaultdict[str, array[int]]] = {
            name: defaultdict(lambda: array("q")) for name in ROW_TYPES if name != "alerts"
        }
        self._alerts: list[Alert] = []

    def write(self, results: Results) -> None:
        self._alerts += results.alerts
        for name, pieces in self._pieces.items():
            by_section = defaultdict(list)
            for row in getattr(results, name):
                by_section[row.section].append(row)
            for section, rows in by_section.items():
                pieces[section].extend((self._spool.tell(), self._spool.write(_encode(rows))))

    def close(self) -> None:
        if self._spool.closed:
            return
        drafts = {name: self._directory / f".{name}.csv.part" for name in ROW_TYPES}
        try:
            for name, draft in drafts.items():
                with draft.open("wb") as file:
                    file.write(",".join(ROW_TYPES[name].__struct_fields__).encode() + b"\n")
                    file.writelines(self._body(name))
            for name, draft in drafts.items():
                draft.replace(self._directory / f"{name}.csv")
        finally:
            self._spool.close()
            for draft in drafts.values():
                draft.unlink(missing_ok=True)

    def _body(self, name: str) -> Iterator[bytes]:
        if name == "alerts":
            yield _encode(sorted(self._alerts, key=alert_order))
            return
        for _, pieces in sorted(self._pieces[name].items()):
            for offset, size in zip(pieces[::2], pieces[1::2], strict=True):
                self._spool.seek(offset)
                yield self._spool.read(size)


def _encode(rows: Sequence[msgspec.Struct]) -> bytes:
    if not rows:
        return b""
    times = [n for n, name in enumerate(rows[0].__struct_fields__) if is_time_column(name)]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        cells = list(map(_cell, msgspec.structs.astuple(row)))
        for column in times:
            if cells[column] is not None:
                cells[column] = rfc3339(cells[column])
        writer.writerow(cells)
    return text.getvalue().encode()


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str):
        return _FORMULA_START.sub("'", value)
    if isinstance(value, bool):
        return "true" if value else "false"
    return value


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
