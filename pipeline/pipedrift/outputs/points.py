"""Results as InfluxDB points, and back. A field keeps its name and its type for ever."""

import logging
import math
import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import lru_cache
from typing import Any, TypeVar

import msgspec

from pipedrift.clients.health import Health
from pipedrift.clients.influx import Influx
from pipedrift.config.influxdb import InfluxSettings
from pipedrift.engine.results import Alert, Estimate, Results, Sample, Window, is_time_column
from pipedrift.errors import ServerError
from pipedrift.notation.times import rfc3339, to_milliseconds

log = logging.getLogger(__name__)
Row = TypeVar("Row", Window, Sample, Estimate, Alert)

SCHEMA = 1
MEASUREMENTS: dict[type, str] = {
    Window: "pipedrift_window",
    Sample: "pipedrift_sample",
    Estimate: "pipedrift_estimate",
    Alert: "pipedrift_alert",
}
_NOT_FIELDS = ("time", "section", "kind", "sensor")


def _string(text: str) -> str:
    return '"' + re.sub(r"[\r\n]", " ", text).replace("\\", "\\\\").replace('"', '\\"') + '"'


def _formats(row_type: type[msgspec.Struct]) -> list[tuple[int, str, Any]]:
    """Position, `,name=` and formatter of each field. Floats, the usual kind, have none."""
    found = []
    for index, each in enumerate(msgspec.structs.fields(row_type)):
        formatter: Any = lru_cache(maxsize=256)(_string)
        if each.type in (float, float | None):
            formatter = None
        elif is_time_column(each.name):
            formatter = lambda time: f'"{rfc3339(time)}"'  # noqa: E731
        elif each.type in (int, bool):
            formatter = "{}i".format if each.type is int else ("false", "true").__getitem__
        if each.name not in _NOT_FIELDS:
            found.append((index, f",{each.name}=", formatter))
    return found


_FORMATS = {row_type: _formats(row_type) for row_type in MEASUREMENTS}


@lru_cache(maxsize=65536)
def _tag(value: str) -> str:
    # Line protocol cannot escape backslashes or line breaks, which only a sensor's tag may hold.
    plain = "".join(c if c.isprintable() else " " for c in value.replace("\\", "/"))
    return re.sub(r"[, =]", r"\\\g<0>", plain)


def line(row: Window | Sample | Estimate | Alert) -> str:
    series = f",section={_tag(row.section)}"
    if isinstance(row, Alert):
        series = f",kind={row.kind}{series}" + (f",sensor={_tag(row.sensor)}" if row.sensor else "")
    values = msgspec.structs.astuple(row)
    fields = "".join(
        [
            name + (formatter(value) if formatter else repr(float(value)))
            for index, name, formatter in _FORMATS[type(row)]
            if (value := values[index]) is not None and (formatter or math.isfinite(value))
        ]
    )
    return f"{MEASUREMENTS[type(row)]}{series} schema={SCHEMA}i{fields} {row.time}"


def lines(results: Results) -> list[str]:
    tables: Iterable[Iterable[Any]] = (
        results.windows,
        results.samples,
        results.estimates,
        results.alerts,
    )
    return [line(row) for rows in tables for row in rows]


def read_rows(influx: Influx, row_type: type[Row], section: str, since: int) -> Iterator[Row]:
    """One section's points from a time on, oldest first."""
    statement = (
        f"SELECT * FROM {MEASUREMENTS[row_type]} WHERE section = $section AND time >= {since}ms"
    )
    unknown = dict.fromkeys(f.name for f in msgspec.structs.fields(row_type) if f.required)
    for series in influx.query(statement, section=section):
        for values in series["values"]:
            row = {k: v for k, v in zip(series["columns"], values, strict=True) if v is not None}
            for key in row:
                if key.endswith("_time"):
                    row[key] = to_milliseconds(datetime.fromisoformat(row[key]))
            try:
                yield msgspec.convert(unknown | row, row_type)
            except msgspec.ValidationError as error:
                log.debug("A point of another program is left out: %s", error)


class InfluxSink:
    """For `replay`. It waits out a short outage, and fails at the end if points were rejected."""

    def __init__(self, settings: InfluxSettings) -> None:
        self._influx = Influx(settings)
        self._influx.check()
        self._health = Health(give_up_after=60.0)
        self._rejected, self._example = 0, ""

    def write(self, results: Results) -> None:
        batch = lines(results)
        for _, reason in self._health.retry("write to InfluxDB", lambda: self._influx.write(batch)):
            self._rejected, self._example = self._rejected + 1, self._example or reason

    def close(self) -> None:
        self._influx.close()
        if self._rejected:
            raise ServerError(
                f"InfluxDB rejected {self._rejected:,} points, first with {self._example}"
            )
