"""`oauth`: the client credentials with which Kafka or a schema registry is given a token."""

from pathlib import Path

from pydantic import SecretStr

from pipedrift.config.fields import Table, WebAddress


class OAuth(Table):
    url: WebAddress  # the token endpoint
    client_id: str
    client_secret: SecretStr
    scope: str | None = None
    ca_file: Path | None = None
