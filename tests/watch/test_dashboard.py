import json

from msgspec import structs

from pipedrift.engine.results import Alert
from pipedrift.outputs.points import line
from tests.support.environment import ROOT


def test_the_panel_of_open_alerts_lists_those_that_have_not_resolved(database):
    dashboard = json.loads((ROOT / "deploy/grafana/dashboards/pipedrift.json").read_text())
    (panel,) = (each for each in dashboard["panels"] if each["title"] == "Open alerts")
    leak = Alert(1000, "a", "flow_imbalance", "firing", "critical", "ended", "A leak.")
    fault = Alert(1000, "a", "sensor_fault", "firing", "warning", "P1", "Frozen.", None, "P1")
    other = structs.replace(fault, id="P2", sensor="P2")
    ends = [structs.replace(each, time=2000, state="resolved") for each in (leak, other)]
    again = structs.replace(leak, time=3000, id="again")
    database.write(map(line, [leak, fault, other, *ends, again]))
    rows = database.query(panel["targets"][0]["query"])
    assert {(row["id"], row["section"], row["kind"], row["time"]) for row in rows} == {
        ("P1", "a", "sensor_fault", 1000),
        ("again", "a", "flow_imbalance", 3000),
    }
