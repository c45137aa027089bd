"""Readings straight from InfluxDB, page by page in time order."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pipedrift.clients.influx import Influx, quoted
from pipedrift.config.input import History
from pipedrift.config.settings import Settings
from pipedrift.engine.readings import Readings
from pipedrift.errors import ConfigError, InputError
from pipedrift.inputs import quality

_LATEST_NS = 2**63 - 2
_FILTERED_TAGS = 200


def read_history(settings: Settings, since: int | None, until: int | None) -> Iterator[Readings]:
    history = settings.input.history
    if history is None:
        raise ConfigError('--from-influxdb needs [input.history] with measurement = "..."')
    influx, found = Influx(settings.influxdb), False
    try:
        for rows in _pages(influx, history, settings.tags, since, until):
            if len(readings := _readings(rows, history, settings)):
                found = True
                yield readings
    finally:
        influx.close()
    if not found:
        raise InputError(
            f"InfluxDB holds no reading of a configured tag in {history.measurement!r} for that "
            "period; check [input.history], --since and --until"
        )


def _pages(
    influx: Influx, history: History, tags: tuple[str, ...], since: int | None, until: int | None
) -> Iterator[list[list[Any]]]:
    columns, condition, bound = [f"{quoted(tag)}::field" for tag in tags], "", {}
    if history.tag_key:
        columns = [f"{quoted(history.tag_key)}::tag", f"{quoted(history.field)}::field"]
        if len(tags) <= _FILTERED_TAGS:
            bound = {f"tag{n}": tag for n, tag in enumerate(tags)}
            condition = f"AND ({' OR '.join(f'{columns[0]} = ${name}' for name in bound)})"
    if history.quality_field:
        columns.append(quoted(history.quality_field))
    start, end = (since or 0) * 10**6, _LATEST_NS if until is None else until * 10**6
    limit = history.page_rows
    while series := influx.query(
        f"SELECT {', '.join(columns)} FROM {quoted(history.measurement)} "
        f"WHERE time >= {start} AND time < {end} {condition} ORDER BY time LIMIT {limit}",
        history.bucket,
        "ns",
        **bound,
    ):
        rows = series[0]["values"]
        last = rows[-1][0]
        if len(rows) < limit and not series[0].get("partial"):
            yield rows
            return
        # The page may end amid the rows of one moment, so the next begins with that moment.
        whole = [row for row in rows if row[0] < last]
        if not whole and len(rows) < limit:
            raise InputError(
                "one moment has more rows than InfluxDB returns; raise its max-row-limit"
            )
        yield whole
        start, limit = last, history.page_rows if whole else 2 * limit


def _readings(rows: list[list[Any]], history: History, settings: Settings) -> Readings:
    index, found = {tag: n for n, tag in enumerate(settings.tags)}, []
    for row in rows:
        try:
            mark = row.pop() if history.quality_field else None
            good = quality.is_good(mark, None, settings.input.good_quality)
        except ValueError as error:
            raise InputError(f"InfluxDB: {error}; set input.good_quality") from None
        pairs = [(index.get(row[1]), row[2])] if history.tag_key else enumerate(row[1:])
        for tag, value in pairs:
            if tag is not None and (value is not None or (history.tag_key and not good)):
                found.append((tag, row[0] // 10**6, _number(value) if good else math.nan))
    if not found:
        return Readings.concatenate([])
    tags, time, values = map(np.array, zip(*found, strict=True))
    return Readings(tags, time, values, np.isfinite(values))


def _number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return math.nan
