"""Installed outside the checkout, the package holds all that it needs."""

import ast
import os
import re
import shutil
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest

from pipedrift import __version__
from tests.support.environment import ROOT, output_of
from tests.support.processes import debian_program

PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index")


def from_wheel(source):
    output_of(*PIP, "wheel", *OFFLINE, "--wheel-dir", source.parent, source)
    return next(source.parent.glob("*.whl"))


def from_git(source):
    git = (debian_program("git", "git"), "-c", "user.name=test", "-c", "user.email=test@localhost")
    for words in (("init",), ("add", "."), ("commit", "--no-gpg-sign", "-m", "test")):
        output_of(*git, *words, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("origin", [from_wheel, from_git])
def test_the_demo_runs_from_an_installed_copy(origin, tmp_path):
    source, target = tmp_path / "source", tmp_path / "installed"
    shutil.copytree(ROOT / "pipeline", source / "pipeline")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    output_of(*PIP, "install", *OFFLINE, "--target", target, origin(source))
    shutil.rmtree(source)
    there = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(target)}}
    place = output_of(sys.executable, "-c", "import pipedrift; print(pipedrift.__file__)", **there)
    assert place.startswith(str(target))
    assert [each.name for each in target.glob("*.dist-info")] == [
        f"pipedrift-{__version__}.dist-info"
    ]
    assert "truth" in output_of(target / "bin" / "pipedrift", "demo", **there)
    report = (tmp_path / "demo-results" / "report.html").read_text("utf-8")
    assert "<svg" in report
    assert f"pipedrift {__version__}" in report


def test_every_import_is_a_declared_dependency():
    def plain(name):
        return re.match(r"[\w-]+", name)[0].lower().replace("_", "-")

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    needed = project["dependencies"] + extras["fast"] + extras["sql"]
    declared, homes = set(map(plain, needed)), packages_distributions()
    imported = set()
    for path in (ROOT / "pipeline").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported.add((getattr(node, "module", None) or node.names[0].name).split(".")[0])
    # pydantic pins its core itself.
    outside = imported - set(sys.stdlib_module_names) - {"pipedrift", "pydantic_core"}
    assert not [name for name in outside if not declared & set(map(plain, homes[name]))]
