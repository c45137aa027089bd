"""Results as InfluxDB points, and back. A field keeps its name and its type for ever."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import datetime
from functools import lru_cache, partial
from itertools import groupby
from typing import Any, TypeVar, cast

import msgspec

from pipedrift.clients.clock import wall_ms
from pipedrift.clients.health import Health
from pipedrift.clients.influx import AccessDenied, Influx, QueryRefused, Rejected, quoted
from pipedrift.clients.influxql import literal, read_pages
from pipedrift.config.connections.influxdb import InfluxSettings
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.results import (
    Alert,
    Estimate,
    LineEstimate,
    Results,
    Sample,
    Window,
    is_time_column,
)
from pipedrift.errors import ServerError
from pipedrift.notation.times import DAY_MS, rfc3339, to_milliseconds

log = logging.getLogger(__name__)
Row = TypeVar("Row", Window, Sample, Estimate, Alert, Cycle)

SCHEMA = 1
MEASUREMENTS: dict[type, str] = {
    Window: "pipedrift_window",
    Sample: "pipedrift_sample",
    Estimate: "pipedrift_estimate",
    Alert: "pipedrift_alert",
    Cycle: "pipedrift_cycle",
    LineEstimate: "pipedrift_line",
}
_NOT_FIELDS = ("time", "section", "kind", "sensor")
# A cycle's point is stamped with its start, so that each new row of it replaces the last.
_CYCLE_TIME_FIELD = "updated_time"
_REPLAY_OUTAGE_SECONDS = 60.0  # long enough for a restart of InfluxDB


class Deletion(msgspec.Struct, array_like=True, frozen=True):
    """Of one section's points in one measurement. Both times are included."""

    measurement: str
    section: str
    since: int
    until: int

    def statement(self) -> str:
        return (
            f"DELETE FROM {quoted(self.measurement)} WHERE {_is_section(self.section)} "
            f"AND time >= {self.since}ms AND time <= {self.until}ms"
        )


# What is to be done to InfluxDB, in order: a line to write, or a deletion.
Change = str | Deletion


def _is_section(section: str) -> str:
    return f'"section" = {literal(section)}'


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
        elif each.type in (int, int | None):
            formatter = "{}i".format
        elif each.type in (bool, bool | None):
            formatter = {False: "false", True: "true"}.__getitem__
        name = _CYCLE_TIME_FIELD if (row_type, each.name) == (Cycle, "time") else each.name
        if name not in _NOT_FIELDS:
            found.append((index, f",{name}=", formatter))
    return found


_FORMATS = {row_type: _formats(row_type) for row_type in MEASUREMENTS}
_REQUIRED = {
    row_type: dict.fromkeys(f.name for f in msgspec.structs.fields(row_type) if f.required)
    for row_type in MEASUREMENTS
}


@lru_cache(maxsize=65536)
def _tag(value: str) -> str:
    # Line protocol cannot escape backslashes or line breaks, which only a sensor's tag may hold.
    plain = "".join(c if c.isprintable() else " " for c in value.replace("\\", "/"))
    return re.sub(r"[, =]", r"\\\g<0>", plain)


def line(row: Window | Sample | Estimate | Alert | Cycle) -> str:
    """In line protocol, with the time in ms. What is unknown is left out."""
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
    time = row.start_time if isinstance(row, Cycle) else row.time
    return f"{MEASUREMENTS[type(row)]}{series} schema={SCHEMA}i{fields} {time}"


def rows(results: Results) -> list[Window | Sample | Estimate | Alert]:
    """All but the cycles, which `cycle_changes` is for."""
    return [*results.windows, *results.samples, *results.estimates, *results.alerts, *results.lines]


def lines(results: Results) -> list[str]:
    """Of the `rows`."""
    return list(map(line, rows(results)))


def cycle_changes(cycles: Sequence[Cycle]) -> list[Change]:
    """Bring InfluxDB in line with these rows, of which a later one replaces an earlier one.

    InfluxDB keeps the fields that a new point lacks. So where a cleaning was withdrawn, the cycles
    that this touches are deleted first, lest the one that is open again keep its end. Where the
    server cannot delete, their `state` is still correct.
    """
    latest = {(cycle.section, cycle.start_time): cycle for cycle in cycles}.values()
    revised = {cycle.section for cycle in cycles if cycle.state == "withdrawn"}
    return [
        *(line(cycle) for cycle in latest if cycle.state == "withdrawn"),
        *(
            Deletion(MEASUREMENTS[Cycle], cycle.section, cycle.start_time, cycle.start_time)
            for cycle in latest
            if cycle.section in revised
        ),
        *(line(cycle) for cycle in latest if cycle.state != "withdrawn"),
    ]


def read_rows(influx: Influx, row_type: type[Row], section: str, since: int) -> Iterator[Row]:
    """One section's points from a time on, oldest first. For a cycle, that time is its start."""
    # Readings from further ahead are refused, so no result lies there.
    until = max(wall_ms(), since) + DAY_MS
    pages = read_pages(
        influx,
        "*",
        MEASUREMENTS[row_type],
        [_is_section(section)],
        since,
        until,
        slice_ms=until - since,
    )
    for columns, page in pages:
        for values in page:
            point = {k: v for k, v in zip(columns, values, strict=True) if v is not None}
            try:
                if point.get("state") != "withdrawn":
                    yield _row(point, row_type)
            except (msgspec.ValidationError, ValueError, TypeError, KeyError) as error:
                log.debug("A point of another program is left out: %s", error)


def _row(point: dict[str, Any], row_type: type[Row]) -> Row:
    for key in point:
        if key.endswith("_time"):
            point[key] = to_milliseconds(datetime.fromisoformat(point[key]))
    point["time"] //= 10**6
    if row_type is Cycle:
        point["time"] = point[_CYCLE_TIME_FIELD]
        if point.get("state") == "open":
            point.pop("end_time", None)
    return msgspec.convert(_REQUIRED[row_type] | point, row_type)


def apply(influx: Influx, changes: Sequence[Change]) -> Rejected:
    """Write and delete in order. Doing it again after a ServerError does no harm."""
    rejected = []
    for is_line, run in groupby(changes, lambda change: isinstance(change, str)):
        if is_line:
            rejected += influx.write(cast(list[str], list(run)))
            continue
        try:
            for deletion in cast(Iterator[Deletion], run):
                influx.query(deletion.statement())
        except (QueryRefused, AccessDenied) as error:
            log.warning("Points that were withdrawn cannot be deleted. %s", error)
    return rejected


class InfluxSink:
    """For `replay`. It waits out a short outage, and fails at the end if points were rejected."""

    def __init__(self, settings: InfluxSettings) -> None:
        self._influx = Influx(settings)
        self._influx.check()
        self._health = Health(give_up_after=_REPLAY_OUTAGE_SECONDS)
        self._rejected, self._example = 0, ""
        self._cycles: defaultdict[str, dict[int, Cycle]] = defaultdict(dict)

    def write(self, results: Results) -> None:
        """Cycles wait for `close`, as each is rewritten many times."""
        self._apply(lines(results))
        for cycle in results.cycles:
            self._cycles[cycle.section][cycle.start_time] = cycle

    def close(self) -> None:
        """Write the cycles. Raises ServerError if any point was rejected."""
        with closing(self._influx):
            for section, by_start in self._cycles.items():
                if cycles := [each for each in by_start.values() if each.state != "withdrawn"]:
                    self._apply(cycle_changes([*self._outdated(section, cycles), *cycles]))
        if self._rejected:
            raise ServerError(
                f"InfluxDB rejected {self._rejected:,} points, first with {self._example}"
            )

    def _outdated(self, section: str, cycles: list[Cycle]) -> list[Cycle]:
        """Those that an earlier run found in this span, as with another cleaning log."""
        starts, end = {each.start_time for each in cycles}, max(each.time for each in cycles)
        try:
            stored = list(read_rows(self._influx, Cycle, section, min(starts)))
        except (QueryRefused, AccessDenied):
            return []
        return [
            msgspec.structs.replace(each, state="withdrawn")
            for each in stored
            if each.start_time <= end and each.start_time not in starts
        ]

    def _apply(self, changes: Sequence[Change]) -> None:
        attempt = partial(apply, self._influx, changes)
        for _, reason in self._health.retry("write to InfluxDB", attempt):
            self._rejected, self._example = self._rejected + 1, self._example or reason
