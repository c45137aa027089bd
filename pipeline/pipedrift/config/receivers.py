"""`[[receiver]]`: who is told about alerts."""

import hashlib
from pathlib import Path
from typing import Literal, Self

from pydantic import SecretStr, model_validator

from pipedrift.config.alerts import Severity
from pipedrift.config.fields import Table, Token, web_address


class Receiver(Table):
    kind: Literal["webhook", "alertmanager", "apprise"]
    url: SecretStr  # chat and mail addresses hold their own credentials
    name: str | None = None
    token: Token | None = None
    ca_file: Path | None = None
    min_severity: Severity = "info"

    @property
    def label(self) -> str:
        """What logs, metrics and checkpoints call it."""
        digest = hashlib.sha256(self.url.get_secret_value().encode()).hexdigest()
        return self.name or f"{self.kind}-{digest[:6]}"

    @model_validator(mode="after")
    def _address_suits_the_kind(self) -> Self:
        if self.kind != "apprise":
            try:
                web_address(self.url.get_secret_value())
            except ValueError:
                raise ValueError(
                    "url must begin with http:// or https:// and hold no login; use token for that"
                ) from None
        return self
