"""Read a configuration: the file, then the environment, secret files and the section table."""

import re
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError
from pydantic_settings import EnvSettingsSource, SettingsError

from pipedrift.config.fleet import read_sections
from pipedrift.config.problems import describe
from pipedrift.config.settings import Settings
from pipedrift.errors import ConfigError
from pipedrift.notation.text import decode

Config: TypeAlias = str | PathLike[str] | Mapping[str, Any] | Settings
_SECRET_FILES = ("token_file", "password_file", "url_file")
_PATHS = ("ca_file", "cert_file", "key_file")


def load_settings(config: Config) -> Settings:
    """Settings from a TOML file, or from a mapping of the same shape. Raises ConfigError."""
    if isinstance(config, Settings):
        return config
    if isinstance(config, Mapping):
        source, folder, tables = "configuration", Path(), dict(config)
    else:
        source, folder, tables = str(config), Path(config).parent, _read_toml(Path(config))
    try:
        environment = EnvSettingsSource(Settings)()
    except SettingsError as error:
        raise ConfigError(f"environment: {error}; write PIPEDRIFT_TABLE__KEY") from None
    if environment:
        source += " (with PIPEDRIFT_ variables)"
    tables = _merge(tables, environment)
    for name in ("kafka", "influxdb", "http", "receiver"):
        if name in tables:
            tables[name] = _with_files(tables[name], folder, f"{source}: {name}")
    places = _gather_sections(tables, folder, source)
    try:
        settings = Settings.model_validate(tables)
    except ValidationError as error:
        raise ConfigError(describe(error, source, places)) from None
    if len({each.label for each in settings.receiver}) < len(settings.receiver):
        raise ConfigError(f"{source}: two receivers are alike; give each its own name")
    return settings


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        text = decode(path.read_bytes())
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from None
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = 'write quantities and text in quotes, as in length = "98 km"'
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else ""
        if re.search("[“”„‘’]", line):
            hint = "replace the typographic quotes with straight ones"
        elif "\\" in line:
            hint = "put text that holds a backslash in single quotes"
        elif "\xa0" in line:
            hint = "replace the non-breaking space with a plain one"
        elif re.search("twice|overwrite", str(error)):
            hint = "give each key and table once"
        raise ConfigError(f"{path}: not valid TOML: {error}; {hint}") from None
    if private := [key for key in tables if key.startswith("_")]:
        raise ConfigError(f"{path}: {private[0]}: unknown key")
    return tables


def _merge(base: Any, over: Any) -> Any:
    """`over` wins, key by key. Its keys 0, 1, ... reach into a list."""
    if not isinstance(over, Mapping):
        return over
    if over and all(str(key).isdecimal() for key in over) and not isinstance(base, Mapping):
        entries = dict(enumerate(base if isinstance(base, list | tuple) else ()))
        entries |= {int(key): _merge(entries.get(int(key)), over[key]) for key in over}
        return [entries[index] for index in sorted(entries)]
    merged = dict(base) if isinstance(base, Mapping) else {}
    for key in over:
        # A secret replaces its file, and a constant its tag, and the other way round.
        rivals = {"value": ("tag", "unit"), "tag": ("value",)}.get(key, ())
        for rival in (*rivals, f"{key}_file", str(key).removesuffix("_file")):
            if rival not in over:
                merged.pop(rival, None)
    return merged | {key: _merge(merged.get(key), value) for key, value in over.items()}


def _with_files(table: Any, folder: Path, place: str) -> Any:
    """Read secrets from their files, and take paths from the configuration's folder."""
    if isinstance(table, list):
        return [_with_files(each, folder, place) for each in table]
    if not isinstance(table, Mapping):
        return table
    table = {k: folder / str(v) if k in _PATHS else v for k, v in table.items()}
    for key in _SECRET_FILES:
        if key in table:
            path = folder / str(table.pop(key))
            try:
                table[key.removesuffix("_file")] = decode(path.read_bytes()).strip("\n")
            except OSError as error:
                raise ConfigError(f"{place}.{key}: {path}: {error.strerror}") from None
    return table


def _gather_sections(tables: dict[str, Any], folder: Path, source: str) -> list[str]:
    """Put all sections, over their defaults, in `section`. Returns where each was written."""
    listed, defaults = tables.get("section", []), tables.get("defaults", {})
    if not isinstance(listed, list | tuple) or not isinstance(defaults, Mapping):
        return []
    sections = [
        (
            f"{source}, section {each.get('id', number)!r}"
            if isinstance(each, Mapping)
            else source,
            each,
        )
        for number, each in enumerate(listed, 1)
    ]
    if "section_table" in tables:
        sections += read_sections(folder / str(tables["section_table"]))
    tables["section"] = [
        _over_defaults(defaults, each) if defaults else each for _, each in sections
    ]
    return [place for place, _ in sections]


def _over_defaults(defaults: Mapping[str, Any], section: Any) -> Any:
    merged = _merge(defaults, section)
    if isinstance(merged, dict) and isinstance(sensors := merged.get("sensors"), Mapping):
        # A default unit alone makes no sensor: this section does not have that one.
        own = section.get("sensors", {})
        merged["sensors"] = {
            role: sensor
            for role, sensor in sensors.items()
            if role in own or not isinstance(sensor, Mapping) or {"tag", "value"} & set(sensor)
        }
    return merged
