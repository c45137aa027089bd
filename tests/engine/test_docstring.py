import doctest

from pipedrift.engine import core


def test_the_engines_example_runs():
    assert doctest.testmod(core)[:2] == (0, 9)
