"""Event time is whole milliseconds since 1970 in UTC."""

from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
HOUR_MS = 3_600_000
DAY_MS = 24 * HOUR_MS
YEAR_DAYS = 365.25


def to_milliseconds(moment: datetime) -> int:
    """Event time of a datetime that carries its offset."""
    return (moment - _EPOCH) // _MILLISECOND


def rfc3339(time: int) -> str:
    """Write an event time as `2025-04-01T00:15:00Z`, with milliseconds only where it has them."""
    moment = _EPOCH + time * _MILLISECOND
    return moment.isoformat(timespec="milliseconds" if time % 1000 else "seconds")[:-6] + "Z"
