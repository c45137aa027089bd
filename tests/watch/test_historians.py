"""SQL and InfluxDB as sources."""

import tempfile

import pandas as pd
import pytest
import sqlalchemy as sa

from pipedrift.errors import ConfigError, ServerError
from tests.support.processes import wait_for
from tests.support.watch import Postgres

TABLE, ODD_TAG = 'plant "A"; --', "PT'); DROP TABLE x; --"


def long(frame):
    return frame.melt(var_name="name", ignore_index=False).reset_index()


@pytest.mark.parametrize(
    "stamps",
    [
        lambda times: times.tz_convert("Europe/Berlin").tz_localize(None),
        lambda times: times.tz_convert("America/Denver").map(pd.Timestamp.isoformat),
        lambda times: times.as_unit("ms").astype("int64"),
    ],
    ids=["local", "offset", "epoch"],
)
def test_a_wide_sqlite_table_is_followed(station, stamps):
    url = f"sqlite:///{station.directory / 'historian.db'}"
    station.tables["watch"]["sql"] = {"url": url, "table": TABLE}
    station.tables["input"] = {"timezone": "Europe/Berlin"}
    for span in ((0, 2.4), (2.4, 3)):
        rows = station.days(*span)
        rows.set_axis(stamps(rows.index).rename("time")).to_sql(TABLE, url, if_exists="append")
        station.once(None)
    station.assert_as_replay()


def test_a_wrong_column_or_address_is_explained_without_the_password(station):
    url = f"sqlite:///{station.directory / 'historian.db'}"
    station.frame.drop(columns="FT-201").to_sql("readings", url)
    station.tables["watch"]["sql"] = sql = {"url": url, "table": "readings"}
    with pytest.raises(ServerError, match=r"no such column: .*FT-201"):
        station.once(None)
    sql["url"] = "postgres//me:s3cr3t@127.0.0.1"
    with pytest.raises(ConfigError, match=r"watch\.sql\.url") as refusal:
        station.once(None)
    assert "s3cr3t" not in str(refusal.value)


def test_postgresql_may_be_away_and_its_rows_late(station):
    station.frame = station.frame.rename(columns={"PT-101": ODD_TAG})
    station.tables["section"][0]["sensors"]["inlet_pressure"]["tag"] = ODD_TAG
    station.tables["input"] = {"lateness": "2 h"}
    late = station.days(1.95, 1.98)
    # Not under tmp_path, which only its owner may enter.
    with tempfile.TemporaryDirectory() as folder, Postgres(folder) as server:
        engine = sa.create_engine(server.url, poolclass=sa.NullPool)

        def insert(frame):
            long(frame).to_sql(TABLE, engine, if_exists="append", index=False, method="multi")

        station.tables["watch"]["sql"] = {"url": server.url, "table": TABLE, "tag_column": "name"}
        insert(station.days(0, 2).drop(late.index))
        process = station.start(folder=False)
        station.wait_for_data(process, station.days(0, 2))
        server.stop()
        process.said("Waiting to read the source")
        assert process.get("/readyz").status == 503
        server.start()
        insert(pd.concat([late, station.days(2, 3)]))
        wait_for(lambda: b"flow_imbalance" in process.get("/api/v1/alerts").data, "the leak")
        process.stop()
    assert server.PASSWORD not in process.log.read_text()
    station.assert_as_replay()


def test_influxdb_is_followed_and_gets_the_results(station, database):
    station.tables["influxdb"] = database.table()
    station.tables["input"] = {"history": {"measurement": "scada", "tag_key": "name"}}
    assert "Read 0 readings" in station.once(None)
    for span in ((0, 1.5), (1.5, 3)):
        rows = long(station.days(*span)).itertuples(index=False)
        database.write(f"scada,name={n} value={v} {t.value // 10**6}" for t, n, v in rows)
        station.once(None)
    station.assert_as_replay()
    assert [each["kind"] for each in database.rows("alert")] == ["flow_imbalance"]
    assert database.count("window") == 3 * 96 - 1  # the last is still open
