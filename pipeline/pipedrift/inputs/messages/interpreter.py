"""From the parts of a reading, as a message had them, to a tag's number, a time and a value."""

import math
import re
from contextlib import suppress
from datetime import datetime, tzinfo
from decimal import Decimal
from numbers import Real
from typing import Any
from zoneinfo import ZoneInfo

from pipedrift.config.settings import Settings
from pipedrift.config.source import Source
from pipedrift.errors import InputError
from pipedrift.inputs import quality
from pipedrift.inputs.epochs import PER_MILLISECOND, epoch_unit
from pipedrift.inputs.messages.raw import RawReading, Unreadable
from pipedrift.inputs.stated_units import check_unit
from pipedrift.notation.times import HOUR_MS, rfc3339, to_milliseconds

_MARKS_KEPT, _UNITS_KEPT_PER_TAG = 1000, 10
_LAST_WRITABLE_MS = 253_402_300_799_000  # the end of the year 9999
_BEGINS_AS_A_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d")
_BASE64 = re.compile(r"(?=.*[=+/\d])([A-Za-z\d+/]{4})*[A-Za-z\d+/]{2}[A-Za-z\d+/=]{2}")


class Interpreter:
    """One source's rules. Each method raises Unreadable rather than guess."""

    def __init__(
        self, settings: Settings, source: Source, convention: quality.Convention | None
    ) -> None:
        self._settings, self._source, self._convention = settings, source, convention
        zone = source.timezone or settings.input.timezone
        self._zone = ZoneInfo(zone) if zone else None
        self._marks: dict[str, bool] = {}
        self._units: set[tuple[str, str]] = set()

    def name(self, given: Any) -> str:
        if not isinstance(given, str) and type(_had(given)) is not int:
            raise Unreadable(f"no tag with a value, as format = {self._source.format!r} has them")
        return str(given).strip()

    def value(self, name: str, raw: RawReading) -> float:
        """NaN for a bad reading."""
        if raw.unit is not None:
            self.check_unit(name, raw.unit)
        return _number(_had(raw.value)) if self.is_good(raw.quality) else math.nan

    def check_unit(self, name: str, stated: Any) -> None:
        if not _had(stated) or (name, unit := str(stated)[:40]) in self._units:
            return
        if (sensor := self._settings.sensor_of.get(name)) is None:  # another worker's
            return
        try:
            check_unit(f"topic {self._source.topic}", sensor, unit)
        except InputError as error:
            raise Unreadable(str(error), "wrong_unit") from None
        if len(self._units) < _UNITS_KEPT_PER_TAG * len(self._settings.tags):
            self._units.add((name, unit))

    def is_good(self, mark: Any) -> bool:
        if isinstance(mark, tuple):
            return all(map(self.is_good, mark))
        if type(mark) is str and mark in self._marks:
            return self._marks[mark]
        if _had(mark) is None:
            return True
        if isinstance(mark, dict | list):
            raise Unreadable(f"the quality {mark!r:.60} is no word or number", "quality")
        text = str(mark)[:200]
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
            if isinstance(_had(given), datetime):
                time = self._placed(given, zone, sent)
            elif isinstance(given, str) and not given.strip().replace(".", "", 1).isdigit():
                time = self._placed(_parsed(given), zone, sent)
            elif unit := self._source.time_unit or epoch_unit(float(given)):
                time = round(float(given) / PER_MILLISECOND[unit])
            else:
                raise ValueError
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

    def _placed(self, clock: datetime, stated_zone: Any, sent: int) -> int:
        if clock.tzinfo:
            return to_milliseconds(clock)
        if (zone := _zone_of(stated_zone) if stated_zone is not None else self._zone) is None:
            raise Unreadable(f"{clock} has no offset; set the source's timezone", "time")
        first, second = (to_milliseconds(clock.replace(tzinfo=zone, fold=f)) for f in (0, 1))
        if first == second:
            return first
        # In the hour that comes twice, the time at which the message was sent tells which it is.
        for time in (first, second):
            if first < second and abs(time - sent) < HOUR_MS / 2:
                return time
        raise Unreadable(f"{clock} falls in a clock change; send times with an offset", "time")


def _had(part: Any) -> Any:
    if isinstance(part, Unreadable):
        raise part.with_traceback(None)
    return part


def _parsed(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return datetime.fromisoformat(text.strip().upper())


def _zone_of(stated: Any) -> tzinfo | None:
    name = str(stated)[:80].strip()
    with suppress(ValueError):
        return datetime.strptime(name, "%z").tzinfo
    # "CET" and "EST" name zones too, but whoever writes them may mean either season's offset.
    if "/" in name or name.upper() in ("UTC", "GMT"):
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(name if "/" in name else "UTC")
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
            return float(value)
    if isinstance(value, str) and _BASE64.fullmatch(value[:80]):
        raise Unreadable(
            f"{value!r:.40} may be a decimal in base64; send its schema with it, or set the "
            "source's decimal_scale"
        )
    if isinstance(value, str) and _BEGINS_AS_A_NUMBER.match(value):
        raise Unreadable(f"write {value!r:.40} as a number, with a decimal point only")
    return math.nan  # a state, such as "Comm Fail"
