"""`check` tries the table of `[watch.sql]`."""

import pandas as pd
import pytest

from pipedrift.cli.check import check
from pipedrift.errors import InputError, ServerError
from pipedrift.offline.simulation.line import Line
from tests.support.records import frame_of, toml_text

LINE = Line(days=1, interval=3600)


@pytest.fixture
def checked(tmp_path, capsys):
    def checked(frame, offline=False, **keys):
        url, config = f"sqlite:///{tmp_path / 'historian.db'}", tmp_path / "c.toml"
        frame.to_sql("readings", url, if_exists="replace")
        sql = {"url": url, "table": "readings", **keys}
        config.write_text(toml_text({"section": [LINE.section_table()], "watch": {"sql": sql}}))
        check(config, offline=offline)
        return capsys.readouterr().out

    return checked


def recent():
    frame = frame_of(LINE)
    frame.index += pd.Timestamp.now("UTC").floor("h") - frame.index[-1]
    return frame[1:].rename(index=pd.Timestamp.isoformat)


def test_a_table_with_recent_rows_passes_without_a_warning(checked):
    printed = checked(recent())
    assert "115 readings from the table 'readings'" in printed
    assert "Warning" not in printed


def test_an_old_or_empty_table_gives_a_warning(checked):
    old = frame_of(LINE).rename(index=pd.Timestamp.isoformat)
    printed = checked(old)
    assert "no reading of a configured tag in the last 24 h" in printed
    assert "120 readings from the table 'readings', 2025-04-01T00:00:00Z" in printed
    assert "in the last 24 h" in checked(old[:0])


def test_a_tag_without_rows_is_named(checked):
    long = recent().drop(columns="FT-201").melt(var_name="name", ignore_index=False)
    assert "no good reading of FT-201" in checked(long, tag_column="name")


def test_a_wrong_table_column_or_time_is_an_error_unless_offline(checked):
    with pytest.raises(ServerError, match="no such table"):
        checked(recent(), table="absent")
    with pytest.raises(ServerError, match=r"no such column: .*FT-201"):
        checked(recent().drop(columns="FT-201"))
    with pytest.raises(InputError, match=r"input\.timezone"):
        checked(frame_of(LINE).tz_localize(None))
    assert "is valid" in checked(recent(), offline=True, table="absent")
