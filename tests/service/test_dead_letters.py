"""`pipedrift dead-letters`."""

import json

import pandas as pd

from pipedrift import replay
from pipedrift.notation.times import rfc3339
from tests.support.environment import run_cli
from tests.support.records import Fleet, frame_of
from tests.support.service import Site


def test_refused_messages_are_sent_again_and_late_readings_complete_a_replay(
    tmp_path, kafka, database
):
    fleet = Fleet(1, days=1, interval=300, eventful=False)
    readings, tags = fleet.readings, fleet.settings.tags
    early, late, last = readings[:500], readings[500:700], readings[700:]
    without_zone = [
        json.dumps({"tag": tags[tag], "time": rfc3339(time)[:-1], "value": value}).encode()
        for tag, time, value in zip(
            *(x.tolist() for x in (last.tag, last.time, last.value)), strict=True
        )
    ]
    with Site(tmp_path, fleet, kafka, database, 1) as site:
        kafka.send([*site.messages(early), *site.messages(last[:50]), *without_zone[50:]])
        site.run_until_idle()
        kafka.send(site.messages(late))
        site.tables["input"] = {"timezone": "UTC"}
        said = run_cli("dead-letters", site.config(), "--reason", "time", "--resend").stdout
        assert f"Sent {len(last) - 50} messages" in said
        assert f"--from-offset {len(last) - 50}." in said
        assert "200 late" in site.run_until_idle()
        assert database.rows("window")[-1]["time"] > last.time[-1]

        said = run_cli("dead-letters", site.config(), "--out", tmp_path / "late.csv").stdout
    assert "Saved 200 late readings" in said
    whole = frame_of(fleet.lines["s0"]).add_prefix("s0.")
    pd.concat([whole[:100], whole[140:]]).to_csv(tmp_path / "rest.csv")
    mended = replay({"section": fleet.tables}, [tmp_path / "rest.csv", tmp_path / "late.csv"])
    pd.testing.assert_frame_equal(mended.samples, replay({"section": fleet.tables}, whole).samples)
