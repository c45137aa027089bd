"""One source's messages as readings. What cannot be read is set aside with its reason."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from operator import attrgetter
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from pipedrift.config.settings import Settings
from pipedrift.config.source import Source
from pipedrift.engine.readings import Readings
from pipedrift.errors import InputError
from pipedrift.inputs import quality
from pipedrift.inputs.epochs import PER_MILLISECOND, epoch_unit
from pipedrift.inputs.messages import line_protocol
from pipedrift.inputs.messages.payload import json_of, text_of
from pipedrift.inputs.messages.plain_native import decode_plain
from pipedrift.inputs.messages.raw import Context, Raw, Unreadable
from pipedrift.inputs.messages.shapes import JSON_PARSERS
from pipedrift.inputs.messages.source_log import SourceLog
from pipedrift.inputs.stated_units import check_unit
from pipedrift.notation.times import HOUR_MS, rfc3339, to_milliseconds

_CHUNK = 1000  # one odd message sends no more than these through the general path
_CONVENTIONS: dict[str, quality.Convention] = {"opcua-json": "zero", "kepware": "opc"}


class Refusal(NamedTuple):
    message: Any
    reason: str
    detail: str


@dataclass
class Decoded:
    """A refused message's other readings are kept."""

    readings: Readings
    refusals: list[Refusal] = field(default_factory=list)
    unknown_tags: list[str] = field(default_factory=list)  # one entry for each reading


class Decoder:
    """`Readings.tag` indexes `settings.tags`."""

    def __init__(self, settings: Settings, source: Source, log: SourceLog | None = None) -> None:
        self._settings, self._source, self._limits = settings, source, settings.limits
        self._tags = {tag: number for number, tag in enumerate(settings.tags)}
        zone = source.timezone or settings.input.timezone
        self._zone = ZoneInfo(zone) if zone else None
        self._plain = source.format == "native" and not (source.time_unit or source.good_quality)
        self._marks: dict[Any, bool] = {}
        self._units: set[tuple[str, str]] = set()

    def check(self) -> None:
        """Raises ServerError unless the servers that this format needs will serve it."""

    def decode(
        self,
        messages: Sequence[Any],
        now: int,
        partition: int = 0,
        values: Sequence[bytes | None] | None = None,
    ) -> Decoded:
        """Messages have a `value`, a `key` and a `timestamp`. `now` bounds the readings' times."""
        horizon = now + round(self._limits.clock_skew * 1000)
        decoded, batches = Decoded(Readings.concatenate([])), []
        for start in range(0, len(messages), _CHUNK):
            chunk = [messages[n] for n in range(start, min(start + _CHUNK, len(messages)))]
            payloads = list(map(attrgetter("value"), chunk))
            if self._plain and (plain := decode_plain(payloads, self._tags, self._limits, horizon)):
                batches.append(plain[0])
                decoded.unknown_tags += plain[1]
                continue
            rows: list[tuple[int, int, float]] = []
            for message in chunk:
                if message.value and (problem := self._decode(message, horizon, rows, decoded)):
                    decoded.refusals.append(Refusal(message, problem.reason, str(problem)[:300]))
            if rows:
                tag, time, value = map(np.array, zip(*rows, strict=True))
                batches.append(Readings(tag, time, value, np.isfinite(value)))
        decoded.readings = Readings.concatenate(batches)
        return decoded

    def _decode(
        self, message: Any, horizon: int, rows: list[Any], decoded: Decoded
    ) -> Unreadable | None:
        key = message.key.decode(errors="replace") if message.key else None
        context, problem = Context(self._source, self._tags, key), None
        try:
            text = text_of(message.value, key, self._limits)
            if self._source.format == "line-protocol":
                raws = line_protocol.parse(text, context)
            else:
                raws = iter(JSON_PARSERS[self._source.format](json_of(text, self._limits), context))
            for raw in raws:
                try:
                    if (tag := self._tags.get(name := self._name(raw))) is None:
                        decoded.unknown_tags.append(name)
                    else:
                        time = self._time(raw.time, message.timestamp, horizon)
                        rows.append((tag, time, self._value(name, raw)))
                except Unreadable as error:
                    problem = problem or error
        except Unreadable as error:
            return problem or error
        return problem

    def _name(self, raw: Raw) -> str:
        if type(raw.tag) not in (str, int):
            raise Unreadable(f"no tag with a value, as format = {self._source.format!r} has them")
        return str(raw.tag).strip()

    def _value(self, name: str, raw: Raw) -> float:
        if raw.unit and (name, unit := str(raw.unit)[:40]) not in self._units:
            try:
                check_unit(f"topic {self._source.topic}", self._settings.sensor_of[name], unit)
            except InputError as error:
                raise Unreadable(str(error), "wrong_unit") from None
            if len(self._units) < 10 * len(self._tags):
                self._units.add((name, unit))
        if not self._is_good(raw.quality) or type(raw.value) not in (float, int, str):
            return math.nan
        try:
            return float(raw.value)
        except (ValueError, OverflowError):
            if str(raw.value)[:80].replace(",", "").replace(".", "").strip(" -").isdigit():
                raise Unreadable(f"write {raw.value!r:.40} with a decimal point only") from None
            return math.nan  # a state, such as "Comm Fail"

    def _is_good(self, mark: Any) -> bool:
        if mark is None:
            return True
        text = str(mark)[:200]
        if (good := self._marks.get(text)) is None:
            source = self._source
            try:
                good = quality.is_good(text, _CONVENTIONS.get(source.format), source.good_quality)
            except ValueError as error:
                raise Unreadable(f"{error}; set the source's good_quality", "quality") from None
            if len(self._marks) < 1000:
                self._marks[text] = good
        return good

    def _time(self, given: Any, sent: int, horizon: int) -> int:
        try:
            if given is None and self._source.format == "line-protocol" and sent > 0:
                time = sent
            elif isinstance(given, str) and not given.replace(".", "", 1).isdigit():
                time = self._written(datetime.fromisoformat(given.strip().upper()), sent)
            elif unit := self._source.time_unit or epoch_unit(float(given)):
                time = round(float(given) / PER_MILLISECOND[unit])
            else:
                raise ValueError
        except Unreadable:
            raise
        except (TypeError, ValueError, OverflowError):
            time = -1
        if time < 0:
            raise Unreadable(f"{given!r:.60} is no time; send RFC 3339 or an epoch number", "time")
        if time > horizon:
            when = rfc3339(min(time, 253_402_300_799_000))
            raise Unreadable(
                f"{when} is ahead of the clock by more than limits.clock_skew", "future"
            )
        return time

    def _written(self, moment: datetime, sent: int) -> int:
        if moment.tzinfo:
            return to_milliseconds(moment)
        if self._zone is None:
            raise Unreadable(f"{moment} has no offset; set the source's timezone", "time")
        first, second = (to_milliseconds(moment.replace(tzinfo=self._zone, fold=f)) for f in (0, 1))
        if first == second:
            return first
        # In the hour that comes twice, the time at which the message was sent tells which it is.
        for time in (first, second):
            if first < second and abs(time - sent) < HOUR_MS / 2:
                return time
        raise Unreadable(f"{moment} falls in a clock change; send times with an offset", "time")
