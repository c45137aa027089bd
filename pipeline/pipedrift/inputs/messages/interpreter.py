"""From the parts of a reading, as a message had them, to a tag's number, a time and a value."""

import math
import re
from collections import Counter
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal
from numbers import Real
from typing import Any
from zoneinfo import ZoneInfo

from pipedrift.config.connections.source import Source
from pipedrift.config.settings import Settings
from pipedrift.errors import InputError
from pipedrift.inputs import quality
from pipedrift.inputs.epochs import EPOCH, FILETIME, PER_MILLISECOND, epoch_unit, other_epochs
from pipedrift.inputs.messages.heartbeats import PUBLISHING_DELAY_MS
from pipedrift.inputs.messages.raw import RawReading, Unreadable
from pipedrift.inputs.stated_units import StatedUnits, sensor_unit
from pipedrift.inputs.titles import is_measurement_time, is_of_the_plant, looks_like_unit
from pipedrift.notation.dates import looks_like_time, read_time
from pipedrift.notation.numbers import in_ascii
from pipedrift.notation.times import HOUR_MS, rfc3339, to_milliseconds
from pipedrift.notation.zones import is_abbreviation, is_local, zone_named

_MARKS_KEPT, _UNITS_KEPT_PER_TAG = 1000, 10
_LONGEST_MARK = 200
_LAST_WRITABLE_MS = 253_402_300_799_000  # the end of the year 9999
_BEGINS_AS_A_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d")
_BASE64 = re.compile(r"(?=.*[=+/\d])([A-Za-z\d+/]{4})*[A-Za-z\d+/]{2}[A-Za-z\d+/=]{2}")


class Interpreter:
    """One source's rules. Each method raises Unreadable rather than guess."""

    def __init__(
        self, settings: Settings, source: Source, convention: quality.Convention | None
    ) -> None:
        self._settings, self._source, self._convention = settings, source, convention
        self._zone_name = zone = source.timezone or settings.input.timezone
        self._zone = ZoneInfo(zone) if zone else None
        self._marks: dict[str, bool] = {}
        self._units = StatedUnits(f"topic {source.topic}", settings.sensor_of, settings.input.units)
        self._checked_units: set[tuple[str, str, bool]] = set()

    def name(self, given: Any) -> str:
        if not isinstance(given, str) and type(_or_raise(given)) is not int:
            raise Unreadable(f"no tag with a value, as format = {self._source.format!r} has them")
        return str(given).strip()

    def value(self, name: str, raw: RawReading, time: int, unknown: Counter[str]) -> float:
        """The value, or NaN for a bad reading. Unrecognised fields are counted in `unknown`."""
        good = self.is_good(raw.quality)
        if raw.unit is not None and not self.check_unit(name, raw.unit):
            unknown["unit"] += 1
        for field, given in raw.others:
            if is_measurement_time(field):
                self._check_second_time(field, given, raw.zone, time)
            elif (said := self.says_good(name, field, given)) is None:
                unknown[field[:80]] += 1
            else:
                good &= said
        if good and isinstance(raw.value, bool | str) and name in self._settings.state_tags:
            return quality.state_reading(raw.value)
        return _number(_or_raise(raw.value)) if good else math.nan

    def says_good(self, name: str, field: str, given: Any) -> bool | None:
        """Whether an unrecognised field marks the reading good. None if its content is unclear."""
        if not isinstance(given, str) or len(given) > _LONGEST_MARK:
            return None
        if quality.is_plain(given) and not is_of_the_plant(field):
            return quality.verdict(given) == "good"
        is_unit = len(given) > 1 and sensor_unit(given)
        return self.check_unit(name, given, own=False) if is_unit else None

    def check_unit(self, name: str, stated: Any, own: bool = True) -> bool:
        """False if it is no unit at all, but perhaps the plant's, or a Modbus address."""
        if not _or_raise(stated) or (name, unit := str(stated)[:40], own) in self._checked_units:
            return True
        if not (isinstance(stated, str) and looks_like_unit(unit)):
            return False
        try:
            self._units.check(name, unit, own)
        except InputError as error:
            raise Unreadable(f"{error}. For no unit, use ignore_fields", "wrong_unit") from None
        if len(self._checked_units) < _UNITS_KEPT_PER_TAG * len(self._settings.tags):
            self._checked_units.add((name, unit, own))
        return True

    def _check_second_time(self, field: str, given: Any, zone: Any, time: int) -> None:
        """A measurement precedes its arrival, so an earlier time may be the right one."""
        try:
            other = self.time(given, zone, time, time)
        except Unreadable:
            return
        if time - other > PUBLISHING_DELAY_MS:
            raise Unreadable(
                f"{field!r} is earlier than the time that would be taken; choose with format = "
                '"json" and time_path, or name the field in ignore_fields',
                "time",
            )

    def is_good(self, mark: Any) -> bool:
        if isinstance(mark, tuple):
            return all(map(self.is_good, mark))
        if type(mark) is str and mark in self._marks:
            return self._marks[mark]
        if _or_raise(mark) is None:
            return True
        if isinstance(mark, dict | list):
            raise Unreadable(f"the quality {mark!r:.60} is no word or number", "quality")
        text = str(mark)[:_LONGEST_MARK]
        if (good := self._marks.get(text)) is None:
            try:
                good = quality.is_good(text, self._convention, self._source.good_quality)
            except ValueError as error:
                raise Unreadable(f"{error}; set the source's good_quality", "quality") from None
            if len(self._marks) < _MARKS_KEPT:
                self._marks[text] = good
        return good

    def time(self, given: Any, zone: Any, sent: int, horizon: int) -> int:
        """In ms. `sent` is the message's own time, and nothing may lie past `horizon`."""
        try:
            if isinstance(_or_raise(given), datetime):
                time = self._local_to_utc(given, zone, sent)
            elif isinstance(given, str) and not given.strip().replace(".", "", 1).isdigit():
                time = self._written(given, zone, sent)
            elif unit := self._source.time_unit:
                time = round(float(given) / PER_MILLISECOND[unit])
            else:
                time = _from_epoch(float(given))
        except Unreadable:
            raise
        except (TypeError, ValueError, OverflowError):
            time = -1
        if time < 0 or isinstance(given, bool):
            raise Unreadable(f"{given!r:.60} is no time; send RFC 3339 or an epoch number", "time")
        if time > horizon:
            when = rfc3339(min(time, _LAST_WRITABLE_MS))
            raise Unreadable(
                f"{when} is ahead of the clock by more than limits.clock_skew", "future"
            )
        return time

    def _written(self, text: str, zone: Any, sent: int) -> int:
        try:
            clock = datetime.fromisoformat(text.strip().upper() if text.isascii() else text)
        except ValueError:
            if not (written := read_time(text, self._settings.input.date_order)):
                raise
            clock, own = EPOCH + timedelta(milliseconds=written[0]), written[1]
            if own is not None:
                # Within a time, an abbreviation is that of its season.
                clock = clock.replace(tzinfo=zone_named(own, self._zone_name))
                zone = own if own and not is_local(own) else zone
        return self._local_to_utc(clock, zone, sent)

    def _local_to_utc(self, clock: datetime, stated_zone: Any, sent: int) -> int:
        if clock.tzinfo:
            return to_milliseconds(clock)
        if (zone := _zone_of(stated_zone) if stated_zone is not None else self._zone) is None:
            raise Unreadable(f"{clock} has no offset; set the source's timezone", "time")
        first, second = (to_milliseconds(clock.replace(tzinfo=zone, fold=f)) for f in (0, 1))
        if first == second:
            return first
        # In the repeated hour, the message's timestamp decides which pass is meant.
        for time in (first, second):
            if first < second and abs(time - sent) < HOUR_MS / 2:
                return time
        raise Unreadable(f"{clock} falls in a clock change; send times with an offset", "time")


def _or_raise(part: Any) -> Any:
    if isinstance(part, Unreadable):
        raise part.with_traceback(None)
    return part


def _from_epoch(number: float) -> int:
    """Raises ValueError if it is too small or too large for any."""
    others = [] if number < 1e8 else [epoch.name for epoch in other_epochs(number)]
    if FILETIME.name in others:
        return round(FILETIME.time(number))
    if 2e11 < number < 2.1e11 or 2e13 < number < 2.1e13:
        others += ["the digits of a date"] * looks_like_time(f"{number:.0f}")
    if others:
        raise Unreadable(
            f"{number:.0f} may be {' or '.join(others)}; send RFC 3339, or if it is a Unix time, "
            "set the source's time_unit",
            "time",
        )
    if not (unit := epoch_unit(number)):
        raise ValueError
    return round(number / PER_MILLISECOND[unit])


def _zone_of(stated: Any) -> tzinfo:
    # Whoever writes "CET" or "EST" may mean either season's offset, and "2" may be minutes.
    name = str(stated)[:80]
    if not (is_abbreviation(name) or (name.lstrip("+-").isdigit() and len(name) < 5)) and (
        zone := zone_named(name, None)
    ):
        return zone
    raise Unreadable(
        f"the zone {name!r} is no offset or IANA name; set the source's timezone, and name the "
        "field in ignore_fields",
        "time",
    )


def _number(value: Any) -> float:
    if type(value) is float:
        return value
    if value is None or isinstance(value, bool):
        return math.nan
    if not isinstance(value, str | Real | Decimal):
        raise Unreadable(f"the value {value!r:.60} is no number")
    if not (isinstance(value, str) and "_" in value):  # Python alone reads 1_0 as ten
        with suppress(ValueError, OverflowError):
            return float(in_ascii(value) if isinstance(value, str) else value)
    if isinstance(value, str) and _BASE64.fullmatch(value[:80]):
        raise Unreadable(
            f"{value!r:.40} may be a decimal in base64; send its schema with it, or set the "
            "source's decimal_scale"
        )
    if isinstance(value, str) and _BEGINS_AS_A_NUMBER.match(value):
        raise Unreadable(f"write {value!r:.40} as a number, with a decimal point only")
    return math.nan  # a state, such as "Comm Fail"
