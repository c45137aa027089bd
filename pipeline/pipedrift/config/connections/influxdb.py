"""`[influxdb]`: where results are written."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, SecretStr, model_validator

from pipedrift.config.fields import Period, Table, Token, WebAddress


class InfluxSettings(Table):
    url: WebAddress = "http://127.0.0.1:8086"
    api: Literal["v1", "v2"] = "v2"
    bucket: str = Field(default="pipedrift", min_length=1)
    org: str = "-"
    token: Token | None = None
    username: str | None = None
    password: SecretStr | None = None
    ca_file: Path | None = None
    verify: bool = True
    timeout: Period = 10.0

    @model_validator(mode="after")
    def _one_login(self) -> Self:
        if (self.username is None) != (self.password is None):
            raise ValueError("username and password go together")
        if self.token and self.username:
            raise ValueError("give a token, or a username and a password, not both")
        return self
