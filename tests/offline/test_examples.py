"""The examples in the public functions' docstrings run."""

import doctest
import inspect

import pytest

import pipedrift


@pytest.mark.parametrize("name", ["fit", "replay", "load_settings"])
def test_the_example_runs(name):
    function = getattr(pipedrift, name)
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(function), {name: function}, name, None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
