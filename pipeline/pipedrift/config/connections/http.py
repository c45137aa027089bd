"""`[http]`: health checks, metrics, the live page and the API."""

import ipaddress
from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from pipedrift.config.fields import Period, Table, Token


def is_loopback(host: str) -> bool:
    """Whether a host name or address can only mean this machine."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class HttpSettings(Table):
    enabled: bool = True
    host: str = "127.0.0.1"
    port: int = Field(default=9464, ge=0, le=65535)
    token: Token | None = None
    write_token: Token | None = None  # without it, nothing can be changed over HTTP
    cert_file: Path | None = None
    key_file: Path | None = None
    history: Period = 30 * 86400.0
    stall_timeout: Period | None = None  # by default it follows kafka.session_timeout

    @model_validator(mode="after")
    def _open_address_has_a_token(self) -> Self:
        if self.enabled and not is_loopback(self.host) and not self.token:
            raise ValueError(f"host = {self.host!r} can be reached from outside, so set a token")
        return self

    @model_validator(mode="after")
    def _key_has_its_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self
