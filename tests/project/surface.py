"""All that users' programs may rely on, a line each: python -m tests.project.surface"""

import inspect
import typing
from importlib import import_module

import typer
from pydantic import BaseModel

import pipedrift
from pipedrift.cli.main import app
from pipedrift.config.settings import Settings
from pipedrift.hydraulics.friction import LAWS
from pipedrift.outputs.files import ROW_TYPES
from pipedrift.service.http.openapi import description

HYDRAULICS = ("colebrook", "comparison", "deposit", "gas", "oil", "pipe", "water")


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"pipedrift {name}"
        for each in command.params:
            yield from (f"pipedrift {name} {flag}" for flag in each.opts if flag.startswith("-"))


def _parts(annotation):
    yield annotation
    if typing.get_origin(annotation) is not typing.Literal:
        for argument in typing.get_args(annotation):
            yield from _parts(argument)


def settings_keys(model=Settings, prefix=""):
    for name, field in model.model_fields.items():
        key = prefix + (field.alias or name)
        yield key
        for part in _parts(field.annotation):
            if inspect.isclass(part) and issubclass(part, BaseModel):
                # These two repeat what is listed under another key.
                if key == "section.alerts" or (prefix.endswith("sensors.") and name != "density"):
                    continue
                yield from settings_keys(part, f"{key}.")
            elif typing.get_origin(part) is typing.Literal:
                yield from (f"{key} = {str(v).strip() or repr(v)}" for v in typing.get_args(part))


def columns():
    for table, row_type in ROW_TYPES.items():
        yield from (f"{table}.{name}" for name in row_type.__struct_fields__)


def _signatures(name, thing):
    if callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception)):
        arguments = [each for each in inspect.signature(thing).parameters if each != "self"]
        yield f"{name}({', '.join(arguments)})"
    else:
        yield name
    if inspect.isclass(thing):
        for member, value in vars(thing).items():
            if not member.startswith("_"):
                yield from _signatures(f"{name}.{member}", value)


def functions():
    for name in pipedrift.__all__:
        yield from _signatures(name, getattr(pipedrift, name))
    for short in HYDRAULICS:
        module = import_module(f"pipedrift.hydraulics.{short}")
        for name, thing in vars(module).items():
            if getattr(thing, "__module__", "") == module.__name__ and not name.startswith("_"):
                yield from _signatures(f"hydraulics.{short}.{name}", thing)


def surface():
    kinds = {
        "command": flags(),
        "key": settings_keys(),
        "column": columns(),
        "route": description()["paths"],
        "law": LAWS,
        "python": functions(),
    }
    return [f"{kind} {name}" for kind, names in kinds.items() for name in names]


if __name__ == "__main__":
    print(*surface(), sep="\n")
