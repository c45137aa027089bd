"""The service's log, on stderr, as text or as one JSON object a line."""

import json
import logging
import time

from pipedrift.config.connections.log import LogSettings
from pipedrift.notation.times import rfc3339

_REPEAT_SECONDS = 60.0


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        stamp, message = rfc3339(round(record.created * 1000)), record.getMessage()
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._as_json:
            entry = {"time": stamp, "level": record.levelname.lower(), "message": message}
            return json.dumps(entry | ({"exception": trace} if trace else {}))
        # Text from a message cannot forge a line of its own.
        plain = "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)
        return f"{stamp} {record.levelname} {plain}" + (f"\n{trace}" if trace else "")


def configure_logging(settings: LogSettings) -> None:
    """Replace whatever handlers there are."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(settings.format == "json"))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    # Only our own: libraries' debug lines hold addresses and headers.
    logging.getLogger("pipedrift").setLevel(settings.level.upper())


class Throttle:
    """Lets each kind of warning through once a minute."""

    def __init__(self) -> None:
        self._logged_at: dict[str, float] = {}

    def allows(self, kind: str) -> bool:
        """Whether it is time to log this kind again."""
        now = time.monotonic()
        if kind in self._logged_at and now - self._logged_at[kind] < _REPEAT_SECONDS:
            return False
        self._logged_at[kind] = now
        return True
