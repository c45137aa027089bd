"""`[input]`: how readings are read and how long they are waited for."""

import codecs
import difflib
import zoneinfo
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from pipedrift.config.fields import Duration, Table


def _known_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        nearest = difflib.get_close_matches(name, zoneinfo.available_timezones(), n=1)
        example = nearest[0] if nearest else "Europe/Berlin"
        raise ValueError(f"{name!r} is not an IANA time zone, such as {example!r}") from None
    return name


def _as_words(codes: Any) -> Any:
    codes = codes if isinstance(codes, list | tuple) else str(codes).split(",")
    return tuple(str(code).strip().casefold() for code in codes)


Zone = Annotated[str, AfterValidator(_known_zone)]
QualityCodes = Annotated[tuple[str, ...], BeforeValidator(_as_words)]


class History(Table):
    """`[input.history]`: where on the `[influxdb]` server `--from-influxdb` finds readings."""

    bucket: str | None = None
    measurement: str
    tag_key: str | None = None  # without it, each tag is a field
    field: str = "value"
    quality_field: str | None = None
    where: dict[str, str] = Field(default={})  # InfluxDB tags that pick one series
    merge: tuple[str, ...] = ()  # InfluxDB tags whose values all belong to one sensor
    page_rows: int = Field(default=50_000, ge=10)


class InputSettings(Table):
    timezone: Zone | None = None
    lateness: Duration = 300.0
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    good_quality: QualityCodes | None = None
    history: History | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str) -> str:
        try:
            b"text".decode(name, errors="replace")
        except LookupError:
            raise ValueError(f'{name!r} is not a known encoding, such as "cp1251"') from None
        return codecs.lookup(name).name
