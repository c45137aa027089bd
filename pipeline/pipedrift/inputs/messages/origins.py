"""Detect two sensors that share one tag, as when two sites each have a PT-101."""

from collections.abc import Collection

from pipedrift.inputs.messages.raw import Origin, Unreadable
from pipedrift.notation.times import HOUR_MS

# A sensor is taken to be alive this long around its readings: the default `max_age`. So a device
# that is renamed costs this much data, and two that report in turn are noticed.
_ALIVE_MS = HOUR_MS
_ORIGINS_KEPT_PER_TAG = 8


class Origins:
    """The span of time in which each tag has come from each origin."""

    def __init__(self, ignored_fields: Collection[str]) -> None:
        self._ignored = ignored_fields
        self._spans: dict[str, dict[Origin, tuple[int, int]]] = {}

    def note(self, tag: str, origin: Origin, time: int) -> None:
        kept = tuple(sorted((k, v[:200]) for k, v in origin if k not in self._ignored))
        if not kept:
            return
        spans = self._spans.setdefault(tag, {})
        first, last = spans.pop(kept, (time, time))
        spans[kept] = min(first, time), max(last, time)
        if len(spans) > _ORIGINS_KEPT_PER_TAG:
            del spans[next(iter(spans))]

    def conflict(self, tag: str, time: int) -> Unreadable | None:
        """The fault of a reading at a time when its tag has two origins."""
        if len(spans := self._spans.get(tag, {})) < 2:
            return None
        alive = [o for o, (a, b) in spans.items() if a - _ALIVE_MS <= time <= b + _ALIVE_MS]
        for one, other in zip(map(dict, alive), map(dict, alive[1:]), strict=False):
            if field := next((k for k in one if one[k] != other.get(k, one[k])), None):
                return Unreadable(
                    f"{tag} comes with {field} {one[field]!r:.60} and {other[field]!r:.60}; use "
                    "its full name or a tag_template, or if both are one sensor, put "
                    f"{field!r} in ignore_fields",
                    "ambiguous",
                )
        return None
