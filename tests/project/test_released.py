"""`released.txt` only grows. A signature there may gain arguments at its end, with defaults."""

import re
from importlib import import_module
from pathlib import Path

import pipedrift
from tests.project import surface
from tests.support.environment import ROOT

RELEASED = Path(__file__).with_name("released.txt").read_text("utf-8").splitlines()


def with_more_arguments(signature):
    return signature.removesuffix(")") + ("" if signature.endswith("()") else ", ")


def test_all_that_was_released_is_still_offered():
    offered = surface.surface()
    gone = [
        line
        for line in set(RELEASED) - set(offered)
        if not any(each.startswith(with_more_arguments(line)) for each in offered)
    ]
    assert not gone


def test_every_released_module_still_imports():
    for name in Path(__file__).with_name("released_modules.txt").read_text("utf-8").split():
        assert import_module(name)
    from pipedrift.readings import Readings
    from pipedrift.replaying import replay

    assert (Readings, replay) == (pipedrift.Readings, pipedrift.replay)


def test_all_that_is_offered_is_recorded():
    assert not set(surface.surface()) - set(RELEASED), "add these to released.txt"


def test_the_docs_name_every_key_and_column():
    docs = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    words = set(re.findall(r"[\w-]+", docs))
    keys = {key.rpartition(".")[2] for key in surface.settings_keys() if " = " not in key}
    columns = {re.sub("_(low|high)", "", name.partition(".")[2]) for name in surface.columns()}
    assert not (keys | columns) - words
