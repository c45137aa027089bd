"""A line whose sections run on different workers."""

from types import SimpleNamespace

import jsonschema
import pandas as pd
import pytest
import urllib3

from pipedrift import load_settings
from pipedrift.engine.readings import Readings
from pipedrift.inputs.files import read_exports
from pipedrift.inputs.intake import Intake
from pipedrift.service.http.openapi import description
from tests.support.chain import NAMES, TABLES, frame_of
from tests.support.cycles import day_of
from tests.support.processes import wait_for
from tests.support.service import Site


def test_a_line_has_one_date_one_notice_and_one_declaration(tmp_path, kafka, database):
    settings, frame = load_settings(TABLES), frame_of()
    readings = Readings.concatenate(list(read_exports([frame], settings, Intake())))
    fleet = SimpleNamespace(settings=settings, readings=readings, tables=TABLES["section"])
    with Site(tmp_path, fleet, kafka, database) as site:
        site.tables |= TABLES
        site.tables["http"]["write_token"] = "write"
        workers = [site.start(partitions=2)]
        workers[0].said("Identifying 2 sections")
        workers.append(site.start(partitions=2))
        wait_for(lambda: [each.metric("sections") for each in workers] == [1, 1], "a share each")
        kafka.send(site.messages())
        # The last hours wait for the source partition that is furthest behind.
        end = (frame.index[-1].timestamp() - 12 * 3600) * 1000

        def is_done():
            seen = [each.get("/api/v1/estimates").json() for each in workers]
            times = [pd.Timestamp(row["time"]).timestamp() * 1000 for rows in seen for row in rows]
            return len(times) == 4 and min(times) >= end

        wait_for(is_done, "both sections' last estimates, on both workers")
        for worker in workers:
            line = worker.get("/api/v1/lines/feeder").json()
            jsonschema.validate(line, {"$ref": "#/components/schemas/Line", **description()})
            planned = pd.Timestamp(line["estimate"]["planned_cleaning_time"])
            assert day_of(planned.timestamp() * 1000) == pytest.approx(10, abs=1)
            (ranked,) = worker.get("/api/v1/ranking").json()
            assert (ranked["section"], ranked["planned_cleaning_reason"]) == ("feeder", "deposit")
        assert "Hydraulic grade line" in workers[0].get("/?section=feeder").data.decode()

        def due():
            return [row for row in database.rows("alert") if row["kind"] == "cleaning_due"]

        wait_for(lambda: due() and database.rows("line")[-1]["time"] >= end, "the line's points")
        assert [(row["section"], row["state"]) for row in due()] == [("near", "firing")]

        event = {"kind": "cleaning", "time": frame.index[-200].isoformat()}
        url = f"{workers[1].url}/api/v1/sections/feeder/declarations"
        answer = urllib3.request("POST", url, headers={"Authorization": "Bearer write"}, json=event)
        assert answer.status == 201

        def origins():
            cycles = workers[0].get("/api/v1/cycles").json()
            return {row["section"] for row in cycles if row["origin"] == "declared"}

        wait_for(lambda: origins() == set(NAMES), "a new cycle in each section")
