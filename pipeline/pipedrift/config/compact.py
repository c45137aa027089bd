"""Make the sections of a large fleet share what they have in common.

A pydantic model carries a dictionary and a set of its own, which are two thirds of a section's
memory. Sections are frozen, so they can share the sets, and the dictionaries' keys (PEP 412).
"""

from functools import cache
from typing import Any

from pydantic import BaseModel

from pipedrift.config.section import Section

_MOST_SHARED_KEYS = 30  # CPython's limit


class Compactor:
    def __init__(self) -> None:
        self._given: dict[frozenset[str], set[str]] = {}
        self._private: list[dict[str, Any]] = []

    def compact(self, section: Section) -> Section:
        """The same section, equal to what it was, in less memory."""
        put, sets = object.__setattr__, self._given
        for model in (section, section.sensors, *filter(None, vars(section.sensors).values())):
            given = model.__pydantic_fields_set__
            put(model, "__pydantic_fields_set__", sets.setdefault(frozenset(given), given))
            if model is not section:
                kind: type = type(model)
                fields = _blank(kind).copy()
                fields.update(model.__dict__)
                put(model, "__dict__", fields)
        if private := section.__pydantic_private__:
            if private in self._private:
                put(section, "__pydantic_private__", self._private[self._private.index(private)])
            elif len(self._private) < 10:
                self._private.append(private)
        return section


@cache
def _blank(model: type[BaseModel]) -> dict[str, Any]:
    """The dictionary of a plain instance, whose copies share its keys."""
    plain = type("Plain", (), {})
    # Each new instance gives back one of the spare places that a class starts with.
    for _ in range(_MOST_SHARED_KEYS):
        instance = plain()
        for name in model.model_fields:
            setattr(instance, name, None)
    return vars(instance)
