"""A declaration, as the compacted topic keeps it: JSON under its id. A tombstone withdraws it."""

import hashlib
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any, Literal, get_args
from zoneinfo import ZoneInfo

import msgspec

from pipedrift.config.pipeline.plan import Event, EventKind
from pipedrift.config.units import parse_quantity
from pipedrift.engine.alerting.lifecycle import alert_key
from pipedrift.engine.results import Alert
from pipedrift.errors import InputError
from pipedrift.notation.times import DAY_MS, rfc3339, to_milliseconds

VERSION = 1
NOTE_CHARACTERS = 1000  # as for an event in the configuration
_CLOCK_TOLERANCE_MS = 60_000  # "now" by the clock of whoever asks may be a little ahead of ours
_LONGEST_SHELVING_DAYS = 90  # for longer, switch the alert off

Kind = Literal[EventKind, "acknowledgement", "shelving"]


class Declaration(msgspec.Struct, frozen=True):
    """The id follows from what is declared, so declaring it again only replaces the note."""

    id: str
    section: str
    kind: Kind
    time: int  # of the event; for an acknowledgement or a shelving, when it was given
    note: Annotated[str, msgspec.Meta(max_length=NOTE_CHARACTERS)]
    declared_time: int
    alert_id: str | None = None
    until_time: int | None = None  # when a shelving ends

    def event(self) -> Event:
        """For the engine. Not for an acknowledgement or a shelving."""
        fields = {"kind": self.kind, "time": rfc3339(self.time), "note": self.note}
        return Event.model_validate(fields)

    def document(self) -> dict[str, Any]:
        """As the topic and the API have it."""
        times = {"time": rfc3339(self.time), "declared_time": rfc3339(self.declared_time)}
        fields = {"schema_version": VERSION, **msgspec.structs.asdict(self), **times}
        if until := fields.pop("until_time"):
            fields["until_time"] = rfc3339(until)
        return fields


def decode(value: bytes) -> Declaration:
    """Raises InputError for what is no declaration, or a newer release's."""
    try:
        fields = msgspec.json.decode(value)
        if (version := fields["schema_version"]) > VERSION:
            raise InputError(
                f"a newer release wrote it (format {version}; this one reads up to {VERSION})"
            )
        for name in ("time", "declared_time", *fields.keys() & {"until_time"}):
            rfc3339(time := to_milliseconds(datetime.fromisoformat(fields[name])))
            fields[name] = time
        return msgspec.convert(fields, Declaration)
    except (msgspec.MsgspecError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise InputError("it is no declaration") from None


def event_declaration(
    section: str, kind: str, time: str | None, note: str, now: int, zone: str | None
) -> Declaration:
    """From what a user gave. No `time` is now; one without an offset is in `zone`."""
    if kind not in get_args(EventKind):
        raise InputError(f"the kind {kind!r:.60} is not cleaning, pig_launch or recalibration")
    when = now - now % 1000 if time is None else _parse_time(time, zone)
    if when > now + _CLOCK_TOLERANCE_MS:
        raise InputError(
            f"the {kind} of {section!r} is dated {time}, which is in the future (it is now "
            f"{rfc3339(now - now % 1000)}); declare it once it is done"
        )
    if time and _is_date(time):  # a day counts from its end, as in a cleaning log
        following = date.fromisoformat(time.strip()) + timedelta(days=1)
        when = to_milliseconds(datetime(*following.timetuple()[:3], tzinfo=ZoneInfo(zone or "UTC")))
    key = _id(section, kind, str(when))
    return Declaration(key, section, kind, when, _checked(note), now)  # type: ignore[arg-type]


def acknowledgement_of(alert: Alert, note: str, now: int) -> Declaration:
    """That somebody has seen this alert."""
    key = acknowledgement_id(alert)
    return Declaration(key, alert.section, "acknowledgement", now, _checked(note), now, alert.id)


def acknowledgement_id(alert: Alert) -> str:
    return _id(alert.section, "acknowledgement", alert.id)


def shelving_of(alert: Alert, duration: str, note: str, now: int) -> Declaration:
    """That this alert, and any like it that follows, is to keep quiet for a time such as "8 h"."""
    try:
        span = parse_quantity(duration[:100], "duration").si * 1000
    except ValueError as error:
        raise InputError(f"duration: {error}") from None
    if not 0 < span <= _LONGEST_SHELVING_DAYS * DAY_MS:
        raise InputError(f"duration: give more than none, and {_LONGEST_SHELVING_DAYS} d at most")
    key, until = shelving_id(alert), now + round(span)
    return Declaration(key, alert.section, "shelving", now, _checked(note), now, alert.id, until)


def shelving_id(alert: Alert) -> str:
    return _id(alert.section, "shelving", alert_key(alert.kind, alert.sensor))


def _id(*parts: str) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:12]


def _checked(note: str) -> str:
    if len(note) > NOTE_CHARACTERS:
        raise InputError(f"the note has {len(note):,} characters; keep it to {NOTE_CHARACTERS:,}")
    # A terminal in another encoding hands over bytes that are no text.
    return note.encode(errors="replace").decode()


def _parse_time(text: str, zone: str | None) -> int:
    mend = "write it as 2026-03-02T08:00:00Z or 2026-03-02T09:00:00+01:00"
    try:
        given = datetime.fromisoformat(text.strip())
        if given.tzinfo is None:
            if not zone and not _is_date(text):
                raise InputError(f"the time {text!r} has no offset; {mend}, or set input.timezone")
            given = given.replace(tzinfo=ZoneInfo(zone) if zone else UTC)
            if given.utcoffset() != given.replace(fold=1).utcoffset():
                raise InputError(f"the clocks changed at {text!r} in {zone}; {mend}")
        if (time := to_milliseconds(given)) <= 0:
            raise InputError(f"the time {text!r} is before 1970; {mend}")
    except (ValueError, OverflowError):
        raise InputError(f"the time {text!r:.60} cannot be read; {mend}") from None
    return time


def _is_date(text: str) -> bool:
    try:
        date.fromisoformat(text.strip())
    except ValueError:
        return False
    return True
