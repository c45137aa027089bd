"""Write the fixture of today's SQLite format: python -m tests.watch.store"""

import shutil
import tempfile
from pathlib import Path

from pipedrift import load_settings
from pipedrift.service.watch.process import declaration_client
from pipedrift.service.watch.store import NAME, VERSION
from tests.support.watch import Station
from tests.support.web import Recorder

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Recorder(lambda request: 503) as away:
        station = Station(Path(folder))
        station.tables["receiver"] = [{"kind": "webhook", "url": away.url, "name": "pager"}]
        station.tables["influxdb"] = {"url": away.url, "api": "v1"}
        station.drop("first.csv", station.days(0, 2.5))
        station.once()
        alert = (station.out / "alerts.csv").read_text().splitlines()[-1].split(",")[5]
        declaration_client(load_settings(station.tables), station.out).acknowledge(
            alert, "crew sent"
        )
        (target := Path(__file__).with_name("stored") / f"v{VERSION}").mkdir(parents=True)
        shutil.copy(station.out / NAME, target)
