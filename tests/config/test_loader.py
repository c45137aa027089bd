import pytest

from pipedrift import load_settings
from pipedrift.errors import ConfigError

TEXT = """# Süd
[[section]]
id = "north"
length = "12 km"
diameter = "600 mm"
fluid = "water"

[section.sensors]
inlet_pressure = { tag = "P1", unit = "bar" }
outlet_pressure = { tag = "P2", unit = "bar" }
inlet_flow = { tag = "F1", unit = "m³/h" }
temperature = { value = "10 °C" }
"""


@pytest.fixture
def load(tmp_path):
    def load(text=TEXT, encoding="utf-8", newline="\n"):
        (tmp_path / "site.toml").write_text(text, encoding, newline=newline)
        return load_settings(tmp_path / "site.toml")

    return load


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_by_notepad_loads(load, encoding):
    (section,) = load(TEXT, encoding, "\r\n").section
    assert (section.length, section.sensors.temperature.value.si) == (12e3, 283.15)
    assert section.sensors.inlet_flow.unit.scale == 1 / 3600


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("length", "lenght", "section 'north': lenght: unknown key; did you mean 'length'"),
        ('"12 km"', "12", "length: 12 needs a unit"),
        ('"12 km"', "12 km", "line 4.*in quotes"),
        ('"12 km"', "“12 km”", "typographic quotes"),
        ('"600 mm"', '"600 km"', "diameter exceeds the length"),
        ('"north"', '"a\\nb"', "without line breaks"),
        ('"north"', "'a\\'", "backslashes"),
        ('"m³/h"', '"bar"', "inlet_flow.unit: 'bar' is a unit of pressure"),
        ('"P2"', '"P1"', "the same tag"),
        ('"water"', '"water"\nbeta = 0.5', "needs both inlet_flow and outlet_flow"),
        ('"water"', '"water"\nfriction_law = "blasius"', "no roughness to identify"),
        ('"water"', '"water"\ntimezone = "UTC"', "it belongs under input"),
        ('"water"', '"gas"', "molar_mass"),
        ('"water"', '"liquid"', "needs a density"),
        ("# Süd", '[input]\ntimezone = "Europe/Berln"', "Europe/Berlin"),
        ("# Süd", '[http]\nhost = "0.0.0.0"', "set a token"),
        ("# Süd", '[kafka]\nbootstrap_servers = "http://a:1"', "without a scheme"),
        ("# Süd", TEXT, "2 sections have the id 'north'"),
        (TEXT, "", "add a \\[\\[section"),
    ],
)
def test_an_error_names_the_file_the_place_and_the_mend(load, old, new, message):
    with pytest.raises(ConfigError, match=f"site.toml.*{message}"):
        load(TEXT.replace(old, new))


def test_the_environment_overrides_any_scalar(load, monkeypatch):
    monkeypatch.setenv("PIPEDRIFT_INFLUXDB__TOKEN", "12345")
    monkeypatch.setenv("PIPEDRIFT_HTTP__PORT", "81")
    monkeypatch.setenv("PIPEDRIFT_ALERTS__RESISTANCE_DRIFT", "off")
    monkeypatch.setenv("PIPEDRIFT_SECTION__0__LENGTH", "13 km")
    settings = load(TEXT + "[http]\nport = 80\n")
    assert (settings.http.port, settings.alerts.resistance_drift) == (81, None)
    assert (settings.section[0].length, settings.section[0].diameter) == (13e3, 0.6)
    assert settings.influxdb.token.get_secret_value() == "12345"


def test_secrets_come_from_files_and_are_never_shown(load, tmp_path):
    (tmp_path / "token").write_text("s3cr3t\r\n")
    settings = load(TEXT + '[influxdb]\ntoken_file = "token"\n')
    assert settings.influxdb.token.get_secret_value() == "s3cr3t"
    assert "s3cr3t" not in repr(settings)
    for table in (
        '[influxdb]\nurl = "http://me:s3cr3t@127.0.0.1"',
        '[influxdb]\ntokn = "s3cr3t"',
        "[influxdb]\ntoken = s3cr3t",
        '[kafka]\npassword = "s3cr3t"',
        '[[receiver]]\nkind = "webhook"\nurl = "ftp://127.0.0.1/s3cr3t"',
    ):
        with pytest.raises(ConfigError) as refusal:
            load(TEXT + table)
        assert "s3cr3t" not in str(refusal.value)


def test_a_sections_alerts_lie_over_the_fleets(load):
    settings = load(
        TEXT + '[section.alerts]\ndeposit = "9 mm"\n[alerts]\nresistance_drift = "5 %"\n'
    )
    rules = settings.alerts_for(settings.section[0])
    assert (rules.deposit, rules.resistance_drift) == pytest.approx((0.009, 0.05))


FLEET = """section_table = "fleet.csv"
[defaults]
fluid = "water"
[defaults.sensors]
inlet_pressure = { unit = "bar" }
outlet_pressure = { unit = "bar" }
inlet_flow = { unit = "m3/h" }
outlet_flow = { unit = "m3/h" }
temperature = { value = "10 degC" }
"""
TABLE = (
    "ID;Length [km];diameter;inlet_pressure;outlet_pressure;inlet_flow;outlet_flow;branches\n"
    'a;12,5;600 mm;P1;P2;F1;F2;"4 km: 3; 9 km: 1"\n;;;;;;;\n007;8;24 in;P2;P3;F2;;\n'
)


def test_a_fleet_comes_from_a_table_over_its_defaults(load, tmp_path):
    (tmp_path / "fleet.csv").write_text(TABLE, "utf-8-sig")
    first, second = load(FLEET).section
    assert (first.length, first.pipe.branches) == (12_500, ((4e3, 3), (9e3, 1)))
    assert (second.id, second.tags) == ("007", ("P2", "P3", "F2"))
    assert second.sensors.tags == ("P2", "P3", "F2")
    assert second.diameter == pytest.approx(0.6096)
    (tmp_path / "fleet.csv").write_text(TABLE.replace("12,5", "12,500"))
    with pytest.raises(ConfigError, match=r"fleet.csv, line 2: Length.*input.decimal"):
        load(FLEET)


@pytest.mark.parametrize(
    ("row", "keys", "length", "elevation"),
    [
        ("12.250;554,5;0", "", 12_250, 0),
        ("12.250;554.5;0", "", 12.25, 0),
        ("12 250;554;−3,5", "", 12_250, -3.5),
        ("12250;554;(3.5)", "", 12_250, -3.5),
        ("12.250;554;1", 'decimal = ","', 12_250, 1),
    ],
)
def test_a_section_tables_numbers_are_read_as_an_exports(
    load, tmp_path, row, keys, length, elevation
):
    header = (
        "id;length [m];diameter [mm];outlet_elevation [m];inlet_pressure;outlet_pressure;inlet_flow"
    )
    text = f"{header}\nСевер;{row};P1,5;P2;F1\n"
    (tmp_path / "fleet.csv").write_text(text, "utf-8" if "−" in row else "cp1251")
    (section,) = load(f'{FLEET}[input]\nencoding = "cp1251"\n{keys}').section
    assert (section.id, section.tags[0]) == ("Север", "P1,5")
    assert (section.length, section.outlet_elevation) == (length, elevation)


def test_a_section_table_may_have_a_row_of_units_and_a_stray_byte(load, tmp_path):
    header = "id,length,diameter,inlet_pressure,outlet_pressure,inlet_flow,note"
    text = f"{header}\n,km,[mm]\nSüd,4,600,P1,P2,F1,"
    (tmp_path / "fleet.csv").write_bytes(text.encode() + b"\xe9")
    (section,) = load(FLEET).section
    assert (section.id, section.length, section.diameter) == ("Süd", 4000, 0.6)
