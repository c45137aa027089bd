"""The examples in the docstrings run, and every released function has one."""

import doctest
import inspect
import pkgutil
import re

import pytest

from pipedrift import hydraulics
from tests.project import surface

MODULES = [each.name for each in pkgutil.iter_modules(hydraulics.__path__)]
WITH_EXAMPLES = {"colebrook", "cooling", "deposit", "friction", "gas", "real_gas", "water"}
# The example of ViscosityTable covers both of its methods.
CALLED = re.compile(r"(friction_factor|hydraulics\.(?!oil\.ViscosityTable\.)[\w.]+)\(")
RELEASED = [match[1] for match in map(CALLED.match, surface.functions()) if match]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_give_what_they_show(name):
    outcome = doctest.testmod(pkgutil.resolve_name(f"pipedrift.hydraulics.{name}"))
    assert not outcome.failed
    assert outcome.attempted or name not in WITH_EXAMPLES


def test_every_released_function_has_an_example():
    found = {name: pkgutil.resolve_name(f"pipedrift.{name}") for name in RELEASED}
    functions = {name: each for name, each in found.items() if not inspect.isclass(each)}
    assert "friction_factor" in functions
    assert [name for name, each in functions.items() if ">>>" not in (each.__doc__ or "")] == []
