"""`[input]`: how readings are read and how long they are waited for."""

import codecs
import difflib
import re
import unicodedata
import zoneinfo
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from pipedrift.config.fields import Duration, Table
from pipedrift.config.units import find_unit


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
    return tuple(unicodedata.normalize("NFKC", str(code)).strip().casefold() for code in codes)


def _as_texts(given: Any) -> Any:
    """One name or number, or a list of them."""
    each = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(one, str | int | float) for one in each):
        raise ValueError("must be a name or a number, or a list of them")
    return tuple(str(one).strip() for one in each)


# Columns go by their titles, or by their numbers from 1.
Texts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]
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
    """Except for `lateness` and `history`, each key overrides what is detected from a file."""

    timezone: Zone | None = None
    force_timezone: bool = False  # also over a zone that a file states in words
    lateness: Duration = 300.0
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    good_quality: QualityCodes | None = None
    separator: Literal[",", ";", "\t", "|", " ", ":", "^", "~"] | None = None
    sheet: Texts | None = None
    header_row: int | None = Field(default=None, ge=0)  # 0: there is none
    column_names: Texts | None = Field(default=None, min_length=2)  # in place of the header's
    time_columns: Texts | None = Field(default=None, min_length=1)
    time_format: str | None = None
    time_unit: Literal["ns", "100ns", "us", "ms", "s", "min", "h", "d"] | None = None
    time_start: datetime | None = None  # of elapsed times
    tag_column: Texts | None = Field(default=None, min_length=1)
    value_column: Texts | None = Field(default=None, min_length=1)
    quality_column: Texts | None = None
    ignore_columns: Texts = ()
    where: dict[str, Texts] = Field(default={})
    units: dict[str, str] = Field(default={})
    duplicates: Literal["first", "last", "mean"] | None = None
    history: History | None = None

    @field_validator("time_format")
    @classmethod
    def _reads_what_it_writes(cls, form: str) -> str:
        try:
            datetime.strptime(datetime.fromisoformat("2026-03-02T08:00Z").strftime(form), form)
        except (ValueError, re.error):
            form = ""
        if "%" not in form:
            raise ValueError('must be in the codes of strptime, as in "%d.%m.%Y %H:%M"')
        return form

    @field_validator("units")
    @classmethod
    def _known_units(cls, meanings: dict[str, str]) -> dict[str, str]:
        if unknown := [meaning for meaning in meanings.values() if not find_unit(meaning)]:
            raise ValueError(f"{unknown[0]!r} is not a known unit")
        return meanings

    @model_validator(mode="after")
    def _zone_to_force(self) -> Self:
        if self.force_timezone and self.timezone is None:
            raise ValueError("force_timezone needs timezone")
        return self

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str) -> str:
        try:
            b"text".decode(name, errors="replace")
        except LookupError:
            raise ValueError(f'{name!r} is not a known encoding, such as "cp1251"') from None
        return codecs.lookup(name).name
