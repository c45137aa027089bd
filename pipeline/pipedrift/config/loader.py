"""Read a configuration: the file, then the environment, secret files and the section table."""

import gc
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError
from pydantic_settings import EnvSettingsSource, SettingsError

from pipedrift.config.connections.input import InputSettings
from pipedrift.config.fields import USUAL_BORES, USUAL_EFFICIENCIES
from pipedrift.config.files.compact import SectionValidator
from pipedrift.config.files.problems import MAX_PROBLEMS, describe, summarise
from pipedrift.config.files.section_table import read_sections
from pipedrift.config.files.toml_file import CannotSplit, read_toml
from pipedrift.config.pipeline.section import Section
from pipedrift.config.settings import Settings
from pipedrift.errors import ConfigError
from pipedrift.notation.text import decode, listing

Config: TypeAlias = str | PathLike[str] | Mapping[str, Any] | Settings
_SECRET_FILES = (
    "token_file",
    "write_token_file",
    "password_file",
    "url_file",
    "client_secret_file",
    "key_password_file",
)
_PATHS = ("ca_file", "cert_file", "key_file")
_FREE_TABLES = ("options",)  # a plugin's own keys
_EXCLUSIVE_KEYS = {
    "value": ("tag", "tags", "minus", "unit", "scale", "offset"),
    "tag": ("value", "tags"),
    "tags": ("value", "tag"),
}

log = logging.getLogger(__name__)


def load_settings(config: Config) -> Settings:
    """Load and validate a configuration.

    Quantities are written with their units, as in "600 mm", and are stored in SI: m, s, Pa, K,
    and fractions for percentages. `PIPEDRIFT_` environment variables override the file.

    Args:
        config: The path of a TOML file, or a mapping of the same shape. `Settings` are returned
            unchanged.

    Raises:
        ConfigError: With the place of each problem, and how to fix it.

    >>> sensors = {
    ...     "differential_pressure": {"tag": "PDT-1", "unit": "bar"},
    ...     "inlet_flow": {"tag": "FT-1", "unit": "m3/h"},
    ...     "temperature": {"value": "10 degC"},
    ... }
    >>> main = {"id": "main", "length": "30 km", "diameter": "600 mm", "fluid": "water"}
    >>> settings = load_settings({"section": [main | {"sensors": sensors}]})
    >>> settings.section[0].length, settings.section[0].diameter, settings.tags
    (30000.0, 0.6, ('PDT-1', 'FT-1'))
    """
    if isinstance(config, Settings):
        return config
    # Sections have no reference cycles, and the garbage collector would rescan them repeatedly.
    collecting = gc.isenabled()
    gc.disable()
    try:
        if isinstance(config, Mapping):
            return _load(dict(config), "configuration", Path())
        path = Path(config)
        try:
            return _load(read_toml(path, in_pieces=True), str(config), path.parent)
        except CannotSplit:
            return _load(read_toml(path, in_pieces=False), str(config), path.parent)
    finally:
        if collecting:
            gc.enable()


def _load(tables: dict[str, Any], source: str, folder: Path) -> Settings:
    if private := [key for key in tables if str(key).startswith("_")]:
        raise ConfigError(f"{source}: {private[0]}: unknown key")
    try:
        environment = EnvSettingsSource(Settings)()
    except SettingsError as error:
        raise ConfigError(f"environment: {error}; write PIPEDRIFT_TABLE__KEY") from None
    if environment:
        source += " (with PIPEDRIFT_ variables)"
    if "section" in environment and isinstance(tables.get("section"), Iterator):
        tables["section"] = list(tables["section"])
    tables = _merge(tables, environment)
    for name in ("kafka", "influxdb", "http", "receiver"):
        if name in tables:
            tables[name] = _with_files(tables[name], folder, f"{source}: {name}")
    sections: list[Section] = []
    problems: list[str] = []
    if isinstance(tables.get("section", []), list | tuple | Iterator):
        sections, problems = _validate_sections(_section_tables(tables, folder, source))
        # Pass only one, or pydantic would validate them all again.
        tables["section"] = sections[:1]
    try:
        settings = Settings.model_validate(tables)
    except ValidationError as error:
        problems += describe(error, source, without="section" if problems else None)
    if problems:
        raise ConfigError(summarise(problems))
    if len({each.label for each in settings.receiver}) < len(settings.receiver):
        raise ConfigError(f"{source}: two receivers are alike; give each its own name")
    _warn_of_future_events(sections, source)
    _warn_of_unusual_sizes(sections, source)
    try:
        return settings.with_sections(sections)
    except ValueError as error:
        raise ConfigError(f"{source}: {error}") from None


def _section_tables(tables: dict[str, Any], folder: Path, source: str) -> Iterator[tuple[str, Any]]:
    """Where each section was written, and its keys over the defaults."""

    def written() -> Iterator[tuple[str, Any]]:
        for number, each in enumerate(tables.get("section", ()), 1):
            name = each.get("id", number) if isinstance(each, dict | Mapping) else number
            yield f"{source}, section {name!r}", each
        if "section_table" in tables:
            options = InputSettings()
            with suppress(ValidationError):  # it is reported with the other tables
                options = InputSettings.model_validate(tables.get("input", {}))
            yield from read_sections(folder / str(tables["section_table"]), options)

    defaults = tables.get("defaults", {})
    if not isinstance(defaults, Mapping):
        raise ConfigError(f"{source}: defaults: must be a table")
    for place, table in written():
        yield place, _over_defaults(defaults, table) if defaults else table


def _validate_sections(tables: Iterable[tuple[str, Any]]) -> tuple[list[Section], list[str]]:
    sections, problems, validator = [], [], SectionValidator()
    for place, table in tables:
        try:
            sections.append(validator.validate(table))
        except ValidationError as error:
            problems += describe(error, place, Section)
            if len(problems) > MAX_PROBLEMS:
                break
    return sections, problems


def _warn_of_future_events(sections: list[Section], source: str) -> None:
    """A planned cleaning may be configured ahead, so this is no error."""
    now = datetime.now(UTC)
    if ahead := [
        f"section {section.id!r}: {event.kind} at {event.time.isoformat()}"
        for section in sections
        for event in section.events
        if event.time > now
    ]:
        log.warning(
            "%s: events dated in the future, each of which will begin a new baseline whether or "
            "not it takes place: %s",
            source,
            listing(ahead, 5),
        )


def _warn_of_unusual_sizes(sections: list[Section], source: str) -> None:
    """These values are possible, but a wrong unit is far more likely."""
    found: defaultdict[str, list[str]] = defaultdict(list)
    for each in sections:
        if (share := each.pump_efficiency) < USUAL_EFFICIENCIES[0]:
            meant = f'; for {100 * share:g} write "{1e4 * share:g} %"' * (share <= 0.01)
            finding = f"no pump has a pump_efficiency of {100 * share:g} %, and costs go with it"
            found[finding + meant].append(each.id)
        if each.diameter > USUAL_BORES[1]:
            found[f"no pipe has a diameter of {each.diameter:g} m; check its unit"].append(each.id)
    for finding, ids in islice(found.items(), MAX_PROBLEMS):
        log.warning("%s, section %s: %s", source, listing(ids, 3), finding)


def _merge(base: Any, over: Any) -> Any:
    """`over` wins, key by key. Its keys 0, 1, ... reach into a list."""
    if isinstance(over, str) or not isinstance(over, dict | Mapping):
        return over
    if over and all(str(key).isdecimal() for key in over) and not isinstance(base, Mapping):
        entries = dict(enumerate(base if isinstance(base, list | tuple) else ()))
        entries |= {int(key): _merge(entries.get(int(key)), over[key]) for key in over}
        return [entries[index] for index in sorted(entries)]
    merged = dict(base) if isinstance(base, Mapping) else {}
    for key in over if merged else ():
        # A secret replaces its file, and a constant its tag, and the other way round.
        for excluded in (
            *_EXCLUSIVE_KEYS.get(key, ()),
            f"{key}_file",
            str(key).removesuffix("_file"),
        ):
            if excluded not in over:
                merged.pop(excluded, None)
    return merged | {key: _merge(merged.get(key), value) for key, value in over.items()}


def _with_files(table: Any, folder: Path, place: str) -> Any:
    """Read secrets from their files, and take paths from the configuration's folder."""
    if isinstance(table, list):
        return [_with_files(each, folder, place) for each in table]
    if not isinstance(table, Mapping):
        return table
    table = dict(table)
    for key, value in list(table.items()):
        if key in _PATHS:
            table[key] = folder / str(value)
        elif key in _SECRET_FILES:
            path = folder / str(table.pop(key))
            try:
                table[key.removesuffix("_file")] = decode(path.read_bytes()).strip("\n")
            except OSError as error:
                raise ConfigError(f"{place}.{key}: {path}: {error.strerror}") from None
        elif key not in _FREE_TABLES and isinstance(value, Mapping | list):
            table[key] = _with_files(value, folder, f"{place}.{key}")
    return table


def _over_defaults(defaults: Mapping[str, Any], section: Any) -> Any:
    merged = _merge(defaults, section)
    if isinstance(merged, dict) and isinstance(sensors := merged.get("sensors"), Mapping):
        # A default unit alone makes no sensor: this section does not have that one.
        own = section.get("sensors", {})
        merged["sensors"] = {
            role: sensor
            for role, sensor in sensors.items()
            if role in own
            or not isinstance(sensor, Mapping)
            or _EXCLUSIVE_KEYS.keys() & set(sensor)
        }
    return merged
