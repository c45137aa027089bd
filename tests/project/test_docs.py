"""The docs' commands run, their examples load, and their links lead somewhere.

A block marked `file=NAME` is saved under that name for the commands after it. The commands
get the demo's first days only, as the whole record would take minutes and show no more.
"""

import gzip
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from itertools import islice

import pandas as pd
import pytest

from benchmarks import papers
from pipedrift import load_settings
from pipedrift.offline.simulation.line import Line
from tests.support.environment import ROOT, output_of, run_cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_DEMO_ROWS = 4 * 288  # four days
_ON_SERVERS = {"check", "run", "publish", "dead-letters", "declare", "declarations", "withdraw"}
_ENDED_BY = {"run": "--until-idle", "watch": "--once"}
EXAMPLES = ROOT / "examples"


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


@pytest.fixture(scope="module")
def short_demo(tmp_path_factory, demo):
    """The demo's configuration, its first readings and its last estimates."""
    results = tmp_path_factory.mktemp("short-demo")
    shutil.copy(demo[0] / "pipedrift.toml", results)
    with gzip.open(demo[0] / "readings.csv.gz") as whole:
        start = b"".join(islice(whole, 1 + _DEMO_ROWS))
    (results / "readings.csv.gz").write_bytes(gzip.compress(start))
    header, *rows = (demo[0] / "estimates.csv").read_bytes().splitlines(keepends=True)
    last_of_section = {row.split(b",", 2)[1]: row for row in rows}
    (results / "estimates.csv").write_bytes(b"".join([header, *last_of_section.values()]))
    return results


@pytest.fixture
def folder(tmp_path, short_demo):
    shutil.copytree(short_demo, tmp_path / "demo-results")
    (tmp_path / "exports").mkdir()
    shutil.copy(short_demo / "readings.csv.gz", tmp_path / "exports")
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
    environment = None
    for language, name, text in blocks(page):
        if name:
            (folder / name).write_text(text, "utf-8")
        for words in commands(text) if language == "sh" else ():
            if words == ["demo"]:
                continue  # the fixture has run it
            if not environment and (words[0] in _ON_SERVERS or "--influxdb" in words):
                environment = on_test_servers(request)
            words += [_ENDED_BY[words[0]]] if words[0] in _ENDED_BY else []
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
                names = [name for line in tables.get("line", ()) for name in line["sections"]]
                tables["section"] = [Line().section_table(name) for name in names or ["main"]]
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


def test_the_index_lists_every_page_and_none_needs_the_shared_records():
    index = (ROOT / "docs" / "README.md").read_text("utf-8")
    for page in PAGES:
        assert page.name == "README.md" or f"]({page.name})" in index
        assert "../shared" not in page.read_text("utf-8"), page


def test_the_notebook_dates_the_limit_that_it_simulates(tmp_path):
    printed = output_of(sys.executable, EXAMPLES / "notebook.py", cwd=tmp_path)
    plan = dict(re.findall(r"^planned_cleaning_(\w+) +(\S+)", printed, re.MULTILINE))
    assert plan["reason"] == "deposit"
    assert plan["low_time"] < "2025-05-23" < plan["high_time"]
    assert "Hydraulic grade line" in (tmp_path / "report.html").read_text("utf-8")


def simulate_clone_of_pwn(folder):
    """In the layout of PWN's repository: four weeks of six mains, cleaned in week 2 of 2016."""
    data = folder / "productiecapaciteit" / "data"
    (data / "Merged").mkdir(parents=True)
    time = pd.date_range("2015-12-31", "2016-01-28", freq="15min", name="Datum")
    table = pd.DataFrame({"Q": 180.0, "spui": 0.0, "P": -1.5, "gwt0": 12.0}, index=time)
    table["gws0"] = -1.2 + 0.3 * (time < "2016-01-14")
    mains = ["IK91", "IK92", "IK94", "IK96", "IK103", "IK104"]
    for main in mains:
        table.reset_index().to_feather(data / "Merged" / f"{main}.feather")
    works = {main: [(2015, 48, 49), (2016, 2, 2)] for main in ["Q100", *mains]}
    module = f"import what_only_pwn_has\nwerkzaamheden_dict = {works}\n"
    (data / "data_functions.py").write_text(module, "utf-8")


def test_the_well_field_example_takes_a_clone_to_its_report(tmp_path):
    simulate_clone_of_pwn(tmp_path / "pwn")
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    (script,) = (text for *_, text in blocks(ROOT / "docs" / "examples.md") if "git clone" in text)
    _, prepare, replay = map(shlex.split, script.splitlines())
    assert "IK104: 649 hours, 1 logged" in output_of(sys.executable, *prepare[1:], cwd=tmp_path)
    assert run_cli(*replay[1:], cwd=tmp_path).returncode == 0
    cycles = pd.read_csv(tmp_path / "well-field" / "results" / "cycles.csv")
    assert list(cycles.origin) == 6 * ["record", "declared"]
    assert "IK104" in (tmp_path / "well-field" / "results" / "report.html").read_text("utf-8")


def test_the_well_field_example_refuses_another_folder(tmp_path):
    command = [sys.executable, EXAMPLES / "well_field" / "prepare.py", tmp_path, tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert "a clone of PWN's repository?" in done.stderr


def test_the_papers_tables_are_current():
    page = (ROOT / "docs" / "hydraulics.md").read_text("utf-8")
    for table in papers.tables():
        assert table in page
