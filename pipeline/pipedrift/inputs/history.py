"""Readings straight from InfluxDB, page by page in time order."""

import math
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from pipedrift.clients.influx import Influx, quoted
from pipedrift.clients.influxql import Page, literal, read_pages
from pipedrift.config.connections.input import History
from pipedrift.config.files.writing import toml_value
from pipedrift.config.settings import Settings
from pipedrift.engine.readings import Readings
from pipedrift.errors import ConfigError, InputError
from pipedrift.inputs import quality

# With more tags than this, the condition costs the server more than the rows that it saves.
_FILTERED_TAGS = 200

SeriesKey = dict[str, str]  # the InfluxDB tags that tell one series from another


def read_history(settings: Settings, since: int | None, until: int | None) -> Iterator[Readings]:
    """As `history_batches`. Raises InputError if there is none."""
    batches = history_batches(settings, since, until)
    if (first := next(batches, None)) is None:
        measurement = settings.input.history and settings.input.history.measurement
        raise InputError(
            f"InfluxDB holds no reading of a configured tag in {measurement!r} for that "
            "period; check [input.history], --since and --until"
        )
    yield first
    yield from batches


def history_batches(settings: Settings, since: int | None, until: int | None) -> Iterator[Readings]:
    """The configured tags from `since` to before `until`, as `[input.history]` finds them."""
    history = settings.input.history
    if history is None:
        raise ConfigError('--from-influxdb needs [input.history] with measurement = "..."')
    layout = _Layout(settings, history)
    with closing(Influx(settings.influxdb)) as influx:
        for page in read_pages(
            influx,
            layout.columns(),
            history.measurement,
            layout.conditions(),
            since,
            until,
            bucket=history.bucket,
            page_rows=history.page_rows,
        ):
            if len(readings := layout.readings(page)):
                yield readings


class _Layout:
    """Which columns are asked for, and what their rows mean."""

    def __init__(self, settings: Settings, history: History) -> None:
        self._history, self._tags = history, settings.tags
        self._good_quality = settings.input.good_quality
        self._state_tags = settings.state_tags
        self._index = {tag: number for number, tag in enumerate(settings.tags)}
        self._fields = [history.field] if history.tag_key else list(settings.tags)
        self._series: dict[int, SeriesKey] = {}

    def columns(self) -> str:
        """The values, the quality if any, and then all of InfluxDB's own tags."""
        names = [f"{quoted(name)}::field" for name in self._fields]
        if self._history.quality_field:
            names.append(quoted(self._history.quality_field))
        return ", ".join([*names, "*::tag"])

    def conditions(self) -> list[str]:
        history = self._history
        found = [f"{quoted(key)}::tag = {literal(value)}" for key, value in history.where.items()]
        if history.tag_key and len(self._tags) <= _FILTERED_TAGS:
            each = (f"{quoted(history.tag_key)}::tag = {literal(tag)}" for tag in self._tags)
            found.append(f"({' OR '.join(each)})")
        return found

    def readings(self, page: Page) -> Readings:
        history, (columns, rows), found = self._history, page, []
        values_end = 1 + len(self._fields)
        keys_start = values_end + bool(history.quality_field)
        keys = columns[keys_start:]
        if history.tag_key and history.tag_key not in keys:
            return Readings.concatenate([])
        name_column = keys_start + keys.index(history.tag_key) if history.tag_key else None
        checked: dict[int, list[Any]] = {}
        for row in rows:
            good = self._is_good(row[values_end] if history.quality_field else None)
            series = row[keys_start:]
            pairs = (
                [(self._index.get(row[name_column]), row[1])]
                if name_column
                else enumerate(row[1:values_end])
            )
            for tag, value in pairs:
                if tag is None or (value is None and (good or not name_column)):
                    continue
                if checked.get(tag) != series:
                    self._require_one_series(tag, dict(zip(keys, series, strict=True)))
                    checked[tag] = series
                if isinstance(value, bool | str) and self._tags[tag] in self._state_tags:
                    value = quality.state_reading(value)
                found.append((tag, row[0] // 10**6, _number(value) if good else math.nan))
        if not found:
            return Readings.concatenate([])
        tags, time, values = map(np.array, zip(*found, strict=True))
        return Readings(tags, time, values, np.isfinite(values))

    def _is_good(self, mark: Any) -> bool:
        try:
            return quality.is_good(mark, None, self._good_quality)
        except ValueError as error:
            raise InputError(f"InfluxDB: {error}; set input.good_quality") from None

    def _require_one_series(self, tag: int, keys: dict[str, str | None]) -> None:
        history = self._history
        # A column that is asked for twice comes back the second time with a number.
        ignored = {*history.merge, history.quality_field, f"{history.quality_field}_1"}
        series = {key: value for key, value in keys.items() if value and key not in ignored}
        if (first := self._series.setdefault(tag, series)) == series:
            return
        differing = sorted(key for key in first | series if first.get(key) != series.get(key))
        one, other = (
            toml_value({key: each.get(key, "") for key in differing}) for each in (first, series)
        )
        raise InputError(
            f"InfluxDB holds {self._tags[tag]!r} in two series of {history.measurement!r}: {one} "
            f"and {other}. Say in [input.history] which is meant, as in where = {one}. If they "
            f"are one sensor, set merge = {toml_value(differing)}."
        )


def _number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return math.nan
