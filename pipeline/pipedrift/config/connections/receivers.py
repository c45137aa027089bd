"""`[[receiver]]`: where alerts are sent."""

import hashlib
from pathlib import Path
from typing import Any, Literal, Self, get_args

from pydantic import Field, SecretStr, field_validator, model_validator

from pipedrift.config.fields import Table, Token, web_address
from pipedrift.config.pipeline.alerts import Severity
from pipedrift.config.plugins import known_name

BuiltIn = Literal["webhook", "alertmanager", "apprise"]


class Receiver(Table):
    kind: BuiltIn | str  # or the name of a plugin
    url: SecretStr | None = None  # chat and mail addresses hold their own credentials
    name: str | None = None
    token: Token | None = None
    username: str | None = None
    password: SecretStr | None = None
    ca_file: Path | None = None
    min_severity: Severity = "info"
    options: dict[str, Any] = Field(default={}, repr=False)  # a plugin's keyword arguments

    @property
    def address(self) -> str:
        """The `url` as plain text. Empty for a plugin."""
        return self.url.get_secret_value() if self.url else ""

    @property
    def label(self) -> str:
        """What logs, metrics and checkpoints call it."""
        identity = self.address or repr(sorted(self.options.items()))
        return self.name or f"{self.kind}-{hashlib.sha256(identity.encode()).hexdigest()[:6]}"

    @field_validator("kind", mode="before")
    @classmethod
    def _known_kind(cls, kind: Any) -> str:
        return known_name(str(kind), get_args(BuiltIn), "pipedrift.receivers")

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        if self.username or self.password:
            if self.kind not in ("webhook", "alertmanager"):
                raise ValueError(f"kind = {self.kind!r} takes no username or password")
            if self.token or not (self.username and self.password):
                raise ValueError("give either a token, or both username and password")
        if self.kind not in get_args(BuiltIn):
            if self.url or self.token or self.ca_file:
                raise ValueError("a plugin takes no url, token or ca_file; put them in its options")
        elif self.options:
            raise ValueError(f"options are for plugins; kind = {self.kind!r} takes none")
        elif not self.url:
            raise ValueError(f"url is missing; kind = {self.kind!r} needs one")
        elif self.kind != "apprise":
            try:
                web_address(self.address)
            except ValueError:
                raise ValueError(
                    "url must begin with http:// or https:// and hold no login; give that as "
                    "token, or as username and password"
                ) from None
        return self
