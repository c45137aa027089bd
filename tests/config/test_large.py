"""A file that is parsed in pieces gives what it gives whole."""

import pickle
import tomllib

import pytest

from pipedrift import load_settings
from pipedrift.config.files import toml_file
from pipedrift.config.files.writing import section_toml, toml_value
from pipedrift.config.pipeline.section import Section
from pipedrift.errors import ConfigError
from pipedrift.offline.simulation.line import Line

TABLES = [Line(length=1e4 + n).section_table(n if n % 2 else f"s{n}", f"{n}.") for n in range(12)]
TEXT = "\n".join(map(section_toml, TABLES))
EVENT = '[[section.events]]\nkind = "cleaning"\ntime = 2024-03-02T08:00:00+01:00\n'


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setattr(toml_file, "PIECE_BYTES", 700)

    def load(text, encoding="utf-8"):
        (tmp_path / "fleet.toml").write_text(text, encoding)
        return load_settings(tmp_path / "fleet.toml")

    return load


@pytest.mark.parametrize(
    "text",
    [
        TEXT + EVENT,
        '[input]\nlateness = "1 h"\n' + TEXT + '[defaults]\nwindow = "5 min"\n',
        '[kafka]\ninstance_id = "a"\n' + TEXT + '[[kafka.source]]\ntopic = "plant"\n',
        TEXT + EVENT + 'note = """' + "\n[[section]]" * 80 + '"""\n',
        TEXT.replace("[[section]]", "[[ section ]]", 1).replace("\n", "\r\n"),
        f"log = {{}}\nsection = {toml_value(TABLES)}\ninput = {{ lateness = '1 h' }}\n[http]",
    ],
    ids=["event", "defaults last", "table in two places", "header in a text", "spaced", "inline"],
)
def test_pieces_give_the_settings_of_the_whole(load, text):
    assert load(text) == load(text, "utf-16") == load_settings(tomllib.loads(text))


def test_compact_sections_are_ordinary_ones(load, monkeypatch):
    plain = tuple(map(Section.model_validate, TABLES))
    assert load(TEXT).section == plain == pickle.loads(pickle.dumps(load(TEXT).section))
    assert [each.id for each in plain[:2]] == ["s0", "1"]
    monkeypatch.setenv("PIPEDRIFT_SECTION__11__ID", "007")
    assert [each.id for each in load(TEXT).section[10:]] == ["s10", "007"]


def test_an_error_in_a_late_piece_names_its_place(load):
    with pytest.raises(ConfigError, match=rf"line {TEXT.count(chr(10)) + 1}\b"):
        load(TEXT + "window = 5 min\n")
    with pytest.raises(ConfigError, match=r"section 11: sensors\.windo: unknown key"):
        load(TEXT + "windo = 5\n")
    with pytest.raises(ConfigError, match=r"section 11: sensors: .* name the same tag"):
        load(TEXT.replace("11.PT-201", "11.PT-101"))
    with pytest.raises(ConfigError, match=r"section 11: sensors\.inlet_pressure\.tag"):
        load(TEXT.replace("11.PT-101", " "))
    with pytest.raises(
        ConfigError, match=r"'0\.FT-101' is given in (bar and in m3/h|m3/h and in bar)"
    ):
        load(TEXT.replace("11.PT-101", "0.FT-101"))
    with pytest.raises(ConfigError, match="2 sections have the id 's0'"):
        load(TEXT + section_toml(TABLES[0]))


def test_an_event_in_the_future_loads_with_a_warning_that_names_it(load, caplog):
    assert len(load(TEXT + EVENT.replace("2024", "2099")).section[-1].events) == 1
    assert "section '11': cleaning at 2099-03-02" in caplog.text
