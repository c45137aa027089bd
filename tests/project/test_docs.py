"""The docs' commands run, their examples load, and their links lead somewhere.

A block marked `file=NAME` is saved under that name for the commands after it.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest

from benchmarks import papers
from pipedrift import load_settings
from pipedrift.offline.simulation.line import Line
from tests.support.environment import ROOT, run_cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def pages_with(*languages):
    # test_plugins.py builds and runs the package that plugins.md shows.
    pages = [page for page in PAGES if page.name != "plugins.md"]
    found = [page for page in pages if {block[0] for block in blocks(page)} & set(languages)]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


def blocks(page):
    return _BLOCK.findall(page.read_text("utf-8"))


def commands(script):
    lines = (shlex.split(line, comments=True) for line in script.replace("\\\n", "").splitlines())
    return [words[1:] for words in lines if words[:1] == ["pipedrift"]]


@pytest.fixture
def folder(tmp_path, demo):
    shutil.copytree(demo[0], tmp_path / "demo-results")
    return tmp_path


def on_test_servers(request):
    kafka, database = map(request.getfixturevalue, ("kafka", "database"))
    kafka.create(2)
    settings = {
        "KAFKA__BOOTSTRAP_SERVERS": kafka.address,
        "KAFKA__PREFIX": kafka.prefix,
        "KAFKA__SOURCE": f'[{{"topic": "{kafka.topic}"}}]',
        "HTTP__PORT": "0",
    }
    return (
        os.environ
        | database.variables()
        | {f"PIPEDRIFT_{key}": value for key, value in settings.items()}
    )


@pages_with("sh")
def test_commands_run(page, folder, request):
    environment = on_test_servers(request) if "pipedrift run " in page.read_text("utf-8") else None
    for language, name, text in blocks(page):
        if name:
            (folder / name).write_text(text, "utf-8")
        for words in commands(text) if language == "sh" else ():
            words += ["--until-idle"] * (words[0] == "run")
            done = run_cli(*words, cwd=folder, env=environment)
            assert done.returncode == 0, (words, done.stdout, done.stderr)


@pages_with("python")
def test_python_examples_run(page, folder):
    script = "\n".join(text for language, _, text in blocks(page) if language == "python")
    command = [sys.executable, "-W", "error::UserWarning", "-c", script]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert done.stdout
    assert "nan" not in done.stdout.split()


@pages_with("toml")
def test_configuration_examples_load(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, name, text in blocks(page):
        if name:
            (tmp_path / name).write_text(text, "utf-8")
        if language == "toml":
            tables = tomllib.loads(text)
            if not tables.keys() & {"section", "section_table"}:
                tables["section"] = [Line().section_table()]
            assert load_settings(tables).section


def test_the_example_configuration_loads():
    assert load_settings(ROOT / "config" / "example.toml").section


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_papers_tables_are_current():
    page = (ROOT / "docs" / "hydraulics.md").read_text("utf-8")
    for table in papers.tables():
        assert table in page
