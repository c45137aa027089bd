"""`[kafka]`: the brokers, the sources and the internal topics."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from pipedrift.config.connections.oauth import OAuth
from pipedrift.config.connections.source import Source
from pipedrift.config.fields import Duration, Period, Table

_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(:(?P<port>\d{1,5}))?")

# Options that have a key of their own, or that delivery and security guarantees depend on.
_RESERVED_OPTION = re.compile(
    r"bootstrap\.servers|metadata\.broker\.list|security\.protocol|session\.timeout\.ms|group\..*"
    r"|sasl\.(mechanisms?|(plain\.)?(username|password)|oauth.*)"
    r"|enable\.(auto\..*|idempotence|partition\.eof|ssl\.certificate\.verification)"
    r"|ssl\.(check\.hostname|endpoint\..*)|auto\.offset\.reset|allow\.auto\..*|isolation\.level"
    r"|(.*\.)?(acks|retries)|max\.in\.flight.*|(delivery|message)\.timeout\.ms|delivery\.report.*"
    r"|transactional\.id|partition\.assignment\.strategy|batch\.size"
)


def _kafka_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,199}", name):
        raise ValueError("must be up to 200 letters, digits, dots, hyphens and underscores")
    return name


def _dotted(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads `client.rack = 1` without quotes as a table within a table."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


KafkaName = Annotated[str, AfterValidator(_kafka_name)]


class KafkaSettings(Table):
    bootstrap_servers: str = "127.0.0.1:9092"
    source: tuple[Source, ...] = Field(default=(Source(topic="readings"),), min_length=1)
    prefix: KafkaName = "pipedrift"
    instance_id: KafkaName | None = None
    partitions: int = Field(default=8, ge=1, le=1000)
    replication: int | None = Field(default=None, ge=1, le=100)
    session_timeout: Annotated[Period, Field(ge=1, le=300)] = 30.0
    checkpoint_interval: Period = 60.0
    straggler_wait: Duration = 120.0
    backfill_wait: Duration = 6 * 3600.0
    client: Literal["auto", "kafka-python", "confluent-kafka"] = "auto"
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    key_password: SecretStr | None = None
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] = "PLAIN"
    username: str | None = None
    password: SecretStr | None = None
    oauth: OAuth | None = None
    sasl_extensions: dict[str, str] = Field(default={})
    options: dict[str, Any] = Field(default={}, repr=False)  # the clients' own, perhaps secret

    @property
    def uses_tls(self) -> bool:
        return self.security_protocol.endswith("SSL")

    @property
    def uses_sasl(self) -> bool:
        return self.security_protocol.startswith("SASL")

    @field_validator("bootstrap_servers", mode="before")
    @classmethod
    def _addresses(cls, given: Any) -> str:
        text = ",".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
        addresses = [address.strip() for address in text.split(",")]
        for address in addresses:
            match = _ADDRESS.fullmatch(address)
            if not match or not 0 < int(match["port"] or 9092) < 65536:
                raise ValueError(
                    'write host:port without a scheme, as in "kafka1:9092,kafka2:9092"'
                )
        return ",".join(addresses)

    @field_validator("security_protocol", "sasl_mechanism", mode="before")
    @classmethod
    def _any_case(cls, name: Any) -> Any:
        return name.upper() if isinstance(name, str) else name

    @field_validator("sasl_extensions")
    @classmethod
    def _as_rfc_7628_has_them(cls, extensions: dict[str, str]) -> dict[str, str]:
        for name, value in extensions.items():
            if name == "auth" or not re.fullmatch(r"[A-Za-z]+=[!-~]+", f"{name}={value}"):
                raise ValueError(f"{name!r}: a name has only letters, and a value no spaces")
        return extensions

    @field_validator("options")
    @classmethod
    def _free_options(cls, given: dict[str, Any]) -> dict[str, Any]:
        options = dict(_dotted(given))
        for name, value in options.items():
            if _RESERVED_OPTION.fullmatch(name.replace("_", ".")):
                raise ValueError(f"{name!r} is set by pipedrift, or by another key of [kafka]")
            if not isinstance(value, str | int | float):
                raise ValueError(f"{name!r} must be text, a number, true or false")
        return options

    @model_validator(mode="after")
    def _security_is_whole(self) -> Self:
        if not self.uses_tls and (self.ca_file or self.cert_file or self.key_file):
            raise ValueError('certificates need security_protocol = "SSL" or "SASL_SSL"')
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.key_password and not self.cert_file:
            raise ValueError("key_password needs cert_file")
        if not self.uses_sasl and (self.username or self.password or self.oauth):
            raise ValueError('a login needs security_protocol = "SASL_SSL"')
        if self.sasl_mechanism == "OAUTHBEARER":
            if not self.oauth or self.username or self.password:
                raise ValueError("OAUTHBEARER takes [kafka.oauth], and no username or password")
        elif self.oauth or self.sasl_extensions:
            raise ValueError('oauth and sasl_extensions need sasl_mechanism = "OAUTHBEARER"')
        elif self.uses_sasl and not (self.username and self.password):
            raise ValueError(f"{self.security_protocol} needs a username and a password")
        return self

    @model_validator(mode="after")
    def _topics_differ(self) -> Self:
        topic, count = Counter(source.topic for source in self.source).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} sources read the topic {topic!r}; a topic has one format")
        return self
