"""Validate the sections of a large fleet so that they share what they have in common.

Most sections have the same sensors but for their tags, so those are validated once and copied.
A pydantic model also carries a dictionary and a set of its own, which are two thirds of a section's
memory. Sections are frozen, so they can share the sets, and the dictionaries' keys (PEP 412).
"""

from functools import cache
from typing import Any, TypeVar

from pydantic import BaseModel

from pipedrift.config.pipeline.section import Section
from pipedrift.config.pipeline.sensors import Sensors

Model = TypeVar("Model", bound=BaseModel)
_MAX_SHARED_KEYS = 30  # CPython's limit
_MAX_PATTERNS = 1000
_put = object.__setattr__


class SectionValidator:
    def __init__(self) -> None:
        self._patterns: dict[tuple[Any, ...], Sensors] = {}
        self._given: dict[frozenset[str], set[str]] = {}
        self._private: list[dict[str, Any]] = []

    def validate(self, table: Any) -> Section:
        """The same result as `Section.model_validate`, faster and in less memory."""
        pattern, tags = _without_tags(table)
        if known := self._patterns.get(pattern):
            sensors = _copy(known)
            for role, tag in tags.items():
                sensor = vars(sensors)[role] = _copy(vars(known)[role])
                vars(sensor)["tag"] = tag
            # Given an instance, pydantic still runs the checks of the sensors taken together.
            table = table | {"sensors": sensors}
        section: Section = Section.__pydantic_validator__.validate_python(table)
        if not known:
            for model in (section.sensors, *filter(None, vars(section.sensors).values())):
                _put(model, "__dict__", _with_shared_keys(model))
                self._share_given_keys(model)
            if pattern and len(self._patterns) < _MAX_PATTERNS:
                self._patterns[pattern] = section.sensors
        self._share_given_keys(section)
        if (private := section.__pydantic_private__) in self._private:
            _put(section, "__pydantic_private__", self._private[self._private.index(private)])
        elif private and len(self._private) < 10:
            self._private.append(private)
        return section

    def _share_given_keys(self, model: BaseModel) -> None:
        given = model.__pydantic_fields_set__
        _put(model, "__pydantic_fields_set__", self._given.setdefault(frozenset(given), given))


def _without_tags(table: Any) -> tuple[tuple[Any, ...], dict[str, str]]:
    """The sensors' keys without their tags, and the tags by role. Empty for unusual input."""
    sensors = table.get("sensors") if type(table) is dict else None
    pattern, tags = [], {}
    for role, sensor in sensors.items() if type(sensors) is dict else ():
        if type(sensor) is not dict:
            return (), {}
        for key, text in sensor.items():
            if type(text) is not str or not text or text != text.strip():
                return (), {}
            if key == "tag":
                tags[role], text = text, ""
            pattern.append((role, key, text))
        if not sensor:
            return (), {}
    return tuple(pattern), tags


def _copy(model: Model) -> Model:
    copy = object.__new__(type(model))
    _put(copy, "__dict__", model.__dict__.copy())
    _put(copy, "__pydantic_fields_set__", model.__pydantic_fields_set__)
    _put(copy, "__pydantic_extra__", None)
    _put(copy, "__pydantic_private__", model.__pydantic_private__)
    return copy


def _with_shared_keys(model: BaseModel) -> dict[str, Any]:
    kind: type = type(model)
    fields = _blank(kind).copy()
    fields.update(model.__dict__)
    return fields


@cache
def _blank(model: type[BaseModel]) -> dict[str, Any]:
    """The dictionary of a plain instance, whose copies share its keys."""
    plain = type("Plain", (), {})
    # CPython reserves spare slots for a new class, and drops one with each instance.
    for _ in range(_MAX_SHARED_KEYS):
        instance = plain()
        for name in model.model_fields:
            setattr(instance, name, None)
    return vars(instance)
