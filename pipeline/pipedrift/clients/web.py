"""HTTP clients that verify certificates, follow no redirect and never retry by themselves."""

import base64
import logging
import ssl
import time
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any

import urllib3

from pipedrift.errors import ConfigError

# Statuses that speak of the server, whatever was asked of it.
BUSY = frozenset({408, 425, 429, 502, 503, 504})
_LONGEST_WAIT_SECONDS = 300.0  # a wrong Retry-After must not silence a receiver for a day
# Their debug lines hold whole addresses, and a webhook's address is a secret.
for _library in ("urllib3", "apprise"):
    logging.getLogger(_library).addHandler(logging.NullHandler())
    logging.getLogger(_library).propagate = False


def pool(ca_file: Path | None, timeout: float, verify: bool = True) -> urllib3.PoolManager:
    """Connections that trust `ca_file`, or else the system's authorities. `timeout` is in s."""
    options: dict[str, Any] = {}
    if not verify:
        options["cert_reqs"] = "CERT_NONE"
        urllib3.disable_warnings()
    elif ca_file:
        try:
            options["ssl_context"] = ssl.create_default_context(cafile=ca_file)
        except OSError as error:
            raise ConfigError(f"ca_file: cannot load {ca_file} ({error.strerror})") from None
    return urllib3.PoolManager(retries=False, timeout=timeout, maxsize=4, **options)


def basic_login(username: str, password: str) -> str:
    """The value of an `Authorization` header."""
    return f"Basic {base64.b64encode(f'{username}:{password}'.encode()).decode()}"


def connection_problem(error: Exception, table: str) -> str:
    """The end of a sentence about a server. The error's own text may hold its address."""
    text = str(error)
    if "CERTIFICATE_VERIFY_FAILED" in text or "doesn't match" in text:
        return f"has a certificate that is not trusted. Check {table}.ca_file."
    causes = {
        "refused": "connection refused",
        "resolve": "unknown host",
        "timed out": "no answer in time",
        "SSL": "the TLS handshake failed",
    }
    cause = next((said for word, said in causes.items() if word in text), "connection lost")
    return f"cannot be reached ({cause}). Check that it runs, and {table}.url."


def retry_after(headers: Any) -> float:
    """The seconds that a server asks to be left alone, or 0."""
    text = (headers or {}).get("Retry-After", "").strip()
    wait = float(text) if text.isdecimal() else seconds_ahead(text) or 0.0
    return min(max(wait, 0.0), _LONGEST_WAIT_SECONDS)


def seconds_ahead(http_date: str) -> float | None:
    """How far a header's date lies ahead of this machine's clock. None if it is no date."""
    try:
        return parsedate_to_datetime(http_date).timestamp() - time.time()
    except (ValueError, OverflowError):
        return None
