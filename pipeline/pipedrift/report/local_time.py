"""Times as a page shows them: in the configured zone."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime
from zoneinfo import ZoneInfo

from pipedrift.notation.times import to_milliseconds

_zone = ContextVar("zone", default="UTC")
_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z")


@contextmanager
def shown_in(zone: str) -> Iterator[None]:
    """Outside this, times are in UTC."""
    token = _zone.set(zone)
    try:
        yield
    finally:
        _zone.reset(token)


def local_text(time: int) -> str:
    """To the minute, as `2025-04-01 02:15`."""
    return datetime.fromtimestamp(time // 1000, ZoneInfo(_zone.get())).isoformat(" ")[:16]


def with_local_times(message: str) -> str:
    """The engine writes times in UTC."""
    try:
        return _RFC_3339.sub(
            lambda found: local_text(to_milliseconds(datetime.fromisoformat(found[0]))), message
        )
    except (ValueError, OverflowError, OSError):  # a tag that only looks like a time
        return message
