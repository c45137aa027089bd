"""Say where a configuration is wrong and how to fix it, without quoting a secret."""

import difflib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from pipedrift.config.settings import Settings

MAX_PROBLEMS = 10
_PLAIN = {
    "missing": "is missing",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "tuple_type": "must be a list; write its tables with double brackets, as in [[section]]",
    "string_type": "must be text in quotes",
    "timezone_aware": "needs an offset, as in 2026-03-02T08:00:00Z",
    "string_pattern_mismatch": "may hold only letters, digits, dots, hyphens and underscores",
}


def describe(
    error: ValidationError,
    place: str,
    model: type[BaseModel] = Settings,
    without: str | None = None,
) -> list[str]:
    """A line for each error of the `model` at `place`, except those under the key `without`."""
    lines = []
    found = error.errors(include_url=False, include_input=False)
    unknown = {each["loc"][:-1] for each in found if each["type"] == "extra_forbidden"}
    for each in found:
        path, kind = each["loc"], each["type"]
        # A misspelt key is also a missing one, and a list whose entries all fail is also short.
        if (kind == "missing" and path[:-1] in unknown) or (kind == "too_short" and len(found) > 1):
            continue
        if path[:1] != (without,):
            name = "".join(f"[{k + 1}]" if isinstance(k, int) else f".{k}" for k in path)
            lines.append(": ".join(filter(None, (place, name.lstrip("."), _message(each, model)))))
    return lines


def summarise(problems: Sequence[str]) -> str:
    """The first few, as one message."""
    lines = list(dict.fromkeys(problems))
    return "\n".join(lines[:MAX_PROBLEMS] + ["and more"] * (len(lines) > MAX_PROBLEMS))


def _message(problem: Mapping[str, Any], model: type[BaseModel]) -> str:
    path, kind = problem["loc"], problem["type"]
    if path == ("section",) and kind in ("missing", "too_short"):
        return "there is none; add a [[section]], or run `pipedrift init FILE`"
    if kind == "extra_forbidden":
        return f"unknown key; {_suggestion(path, model)}"
    text = _PLAIN.get(kind) or problem["msg"].removeprefix("Value error, ")
    return text.replace("Input should", "should")


def _suggestion(path: tuple[Any, ...], model: type[BaseModel]) -> str:
    for key in path[:-1]:
        if key in model.model_fields:
            model = next(_models(model.model_fields[key].annotation), model)
    wrong = str(path[-1])
    known = [field.alias or name for name, field in model.model_fields.items()]
    nearest = difflib.get_close_matches(wrong.lower(), known, n=1)
    hints = [f"did you mean {each!r}?" for each in nearest]
    for table, field in (Settings.model_fields | model.model_fields).items():
        if any(wrong in each.model_fields for each in _models(field.annotation)):
            return " Or else ".join((*hints, f"it belongs under {table}"))
    return hints[0] if hints else f"known here: {', '.join(known)}"


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for each in arguments:
            yield from _models(each)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
