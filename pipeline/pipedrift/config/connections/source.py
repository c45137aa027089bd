"""`[[kafka.source]]`: a topic of readings and the format of its messages."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args
from urllib.parse import unquote, urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from pipedrift.config.connections.input import QualityCodes, Zone
from pipedrift.config.connections.oauth import OAuth
from pipedrift.config.fields import Table, Token, WebAddress
from pipedrift.config.plugins import known_name

Format = Literal[
    "native",
    "line-protocol",
    "telegraf-json",
    "kepware",
    "opcua-json",
    "pi-web-api",
    "json",
    "avro",
    "sparkplug",
    "value",
]
_BUILT_IN = get_args(Format)
_PATH_KEYS = ("records_path", "time_path", "tag_path", "value_path", "quality_path", "unit_path")
_FORMATS_OF_KEY = {
    **dict.fromkeys((*_PATH_KEYS, "decimal_scale", "schema_registry"), ("json", "avro")),
    "tag_template": ("line-protocol", "telegraf-json", "opcua-json", "json", "avro"),
    "heartbeats": ("opcua-json",),
}


class SchemaRegistry(Table):
    """Written as a table, or as its address alone."""

    url: WebAddress
    username: str | None = None
    password: SecretStr | None = None
    token: Token | None = None
    oauth: OAuth | None = None
    headers: dict[Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]+$")], Token] = Field(default={})
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    key_password: SecretStr | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_an_address(cls, given: Any) -> Any:
        """Move a login in the URL, which Kafka's clients accept, into the secret fields."""
        table = {"url": given} if isinstance(given, str) else given
        if isinstance(table, dict) and "@" in (url := str(table.get("url"))):
            try:
                parts = urlsplit(url)
            except ValueError:
                return table
            if parts.username and parts.password:
                login = {"username": unquote(parts.username), "password": unquote(parts.password)}
                bare = parts._replace(netloc=parts.netloc.rpartition("@")[2])
                return login | table | {"url": bare.geturl()}
        return table

    @model_validator(mode="after")
    def _security_is_whole(self) -> Self:
        if bool(self.username) != bool(self.password):
            raise ValueError("give both username and password")
        if sum(map(bool, (self.password, self.token, self.oauth))) > 1:
            raise ValueError("give only one of password, token and oauth")
        if (self.key_file or self.key_password) and not self.cert_file:
            raise ValueError("key_file and key_password need cert_file")
        if (self.ca_file or self.cert_file) and not self.url.lower().startswith("https:"):
            raise ValueError("certificates need a url that begins with https://")
        return self


class Source(Table):
    topic: str = Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")
    format: Format | str = "native"  # or a plugin's name
    timezone: Zone | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    good_quality: QualityCodes | None = None
    ignore_fields: tuple[str, ...] = ()  # that only look like a quality, unit, zone, time or site
    tag_template: str | None = None  # such as "{host}.{field}"
    records_path: str | None = None  # the paths are dotted
    time_path: str | None = None
    tag_path: str | None = None
    value_path: str | None = None
    quality_path: str | None = None
    unit_path: str | None = None
    decimal_scale: int | None = Field(default=None, ge=-38, le=38)
    schema_registry: SchemaRegistry | None = None
    heartbeats: bool = True
    options: dict[str, Any] = Field(default={}, repr=False)  # a plugin's own, perhaps secret

    @property
    def paths(self) -> list[str]:
        """The paths that are set."""
        return [path for key in _PATH_KEYS if (path := getattr(self, key))]

    @field_validator("format", mode="before")
    @classmethod
    def _built_in_or_installed(cls, name: Any) -> str:
        return known_name(str(name), _BUILT_IN, "pipedrift.formats")

    @field_validator("ignore_fields", mode="before")
    @classmethod
    def _one_or_many(cls, names: Any) -> Any:
        return [name.strip() for name in names.split(",")] if isinstance(names, str) else names

    @model_validator(mode="after")
    def _keys_suit_the_format(self) -> Self:
        for key, formats in _FORMATS_OF_KEY.items():
            is_set = getattr(self, key) != Source.model_fields[key].default
            if is_set and self.format not in formats:
                raise ValueError(f"{key} belongs to format = " + " or ".join(map(_quoted, formats)))
        if self.options and self.format in _BUILT_IN:
            raise ValueError("options belongs to a plugin's format")
        if self.format == "avro" and not self.schema_registry:
            raise ValueError('format = "avro" needs schema_registry = "https://host:8081"')
        if self.tag_path and not self.value_path:
            raise ValueError("tag_path needs value_path")
        return self


def _quoted(name: str) -> str:
    return f'"{name}"'
