"""Write a section as TOML."""

import json
import re
from collections.abc import Mapping
from typing import Any


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_value(name)


def toml_value(value: Any) -> str:
    """Text, a number, a list or an inline table, on one line."""
    if isinstance(value, Mapping):
        return (
            "{ " + ", ".join(f"{_key(k)} = {toml_value(each)}" for k, each in value.items()) + " }"
        )
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    text = json.dumps(value, ensure_ascii=False)
    return re.sub("[\x7f-\x9f\u2028\u2029]", lambda match: f"\\u{ord(match[0]):04x}", text)


def section_toml(table: Mapping[str, Any]) -> str:
    """A `[[section]]` with its `[section.sensors]`."""
    plain = [f"{key} = {toml_value(value)}" for key, value in table.items() if key != "sensors"]
    sensors = [f"{role} = {toml_value(each)}" for role, each in table["sensors"].items()]
    return "\n".join(["[[section]]", *plain, "", "[section.sensors]", *sensors, ""])
