"""The example of docs/plugins.md, built, installed and run; and plugins that misbehave."""

import re
import sys
import tomllib
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from pipedrift.errors import ConfigError, ServerError
from tests.support.decoding import TIME, decode, refusal
from tests.support.environment import ROOT, output_of
from tests.support.records import Fleet
from tests.support.service import Site

PAGE = (ROOT / "docs" / "plugins.md").read_text("utf-8")
BLOCKS = dict(re.findall(r"^```\w+(?: file=(\S+))?\n(.*?)^```$", PAGE, re.MULTILINE | re.DOTALL))


def test_the_example_reads_a_topic_and_hears_its_alerts(tmp_path, kafka, database, monkeypatch):
    (tmp_path / "acme").mkdir()
    for name in filter(None, BLOCKS):
        (tmp_path / name).write_text(BLOCKS[name], "utf-8")
    pip = (sys.executable, "-m", "pip", "install", "--no-index", "--no-build-isolation")
    output_of(*pip, "--target", tmp_path / "installed", tmp_path / "acme")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "installed"), prepend=":")

    fleet, tables = Fleet(sections=1, interval=300), tomllib.loads(BLOCKS[""])
    # It ends during the leak, as receivers hear only of those old alerts that are still open.
    fleet.readings = r = fleet.readings[: len(fleet.readings) * 58 // 100]
    zone = ZoneInfo("Europe/Berlin")
    lines = [
        f"{fleet.settings.tags[tag]};{datetime.fromtimestamp(time / 1000, zone):%d.%m.%Y %H:%M:%S};"
        f"{str(value).replace('.', ',')};OK".encode()
        for tag, time, value in zip(r.tag, r.time, r.value.tolist(), strict=True)
    ]
    with Site(tmp_path, fleet, kafka, database, partitions=1) as site:
        site.tables["kafka"]["source"] = [tables["kafka"]["source"][0] | {"topic": kafka.topic}]
        site.tables["receiver"] = tables["receiver"]
        tables["receiver"][0]["options"]["path"] = str(tmp_path / "alerts.txt")
        kafka.send([b"\r\n".join(lines[n : n + 20]) for n in range(0, len(lines), 20)] + [b"?"])
        assert "acme-logger: ValueError" in site.run_until_idle()
        site.assert_as_undisturbed()
        assert [each.value for each in site.topic("dead-letters")] == [b"?"]
    assert "Z s0 flow_imbalance firing\n" in (tmp_path / "alerts.txt").read_text("utf-8")


class Scripted:
    def __init__(self, result):
        self.result = result

    def read(self, value, key):
        yield "PT-201", None, 1.0
        if isinstance(self.result, Exception):
            raise self.result
        yield self.result


@pytest.fixture
def installed(tmp_path, monkeypatch):
    info = tmp_path / "site-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: site\nVersion: 1.0\n")
    points = f"scripted = {__name__}:Scripted\nlost = no_such_module:Format\nmute = builtins:dict"
    (info / "entry_points.txt").write_text(f"[pipedrift.formats]\n{points}\n")
    monkeypatch.syspath_prepend(tmp_path)


def scripted(result):
    return decode(b"x", format="scripted", options={"result": result})


@pytest.mark.usefixtures("installed")
def test_a_plugins_readings_are_judged_like_any():
    assert scripted(("PT-101 ", TIME // 1000, "4.5", "Bad"))[0] == [(1, TIME, 1), (0, TIME, None)]
    assert refusal(scripted(("PT-101", TIME, 4.5, True, "psi"))[1]).startswith("wrong_unit")


@pytest.mark.usefixtures("installed")
def test_a_failing_plugin_costs_its_message_or_pauses_the_source():
    for result, said in ((KeyError("x"), "KeyError: 'x'"), ({"tag": "PT-101"}, "must yield")):
        rows, found = scripted(result)
        assert (rows, found.refusals[0].reason) == ([], "plugin")
        assert said in refusal(found)
    with pytest.raises(ServerError):
        scripted(ServerError("the key server is down"))


@pytest.mark.usefixtures("installed")
@pytest.mark.parametrize(
    ("name", "said"),
    [("lost", "cannot be imported"), ("mute", "no method read"), ("scripted", "check its options")],
)
def test_a_plugin_that_does_not_start_is_a_configuration_error(name, said):
    with pytest.raises(ConfigError, match=said):
        decode(format=name)
