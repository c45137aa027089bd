"""`oauth`: client credentials for getting a token for Kafka or a schema registry."""

from pathlib import Path

from pydantic import SecretStr

from pipedrift.config.fields import Table, WebAddress


class OAuth(Table):
    url: WebAddress  # the token endpoint
    client_id: str
    client_secret: SecretStr
    scope: str | None = None
    ca_file: Path | None = None
