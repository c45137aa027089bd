"""Write a fixture of every stored format: python -m tests.project.store FOLDER

Run it once for a new format version, into a new folder of `stored`. A released folder is never
written again. A simulated line is cut in the middle of a leak, while the webhook is down.

With the path of a release's `pipedrift` after FOLDER, it writes a folder for `interrupted`: the
topics of that release's service, killed in mid-stream, and the results that it went on to give.
"""

import base64
import json
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

from pipedrift import Readings
from pipedrift.outputs.points import lines
from pipedrift.service.delivery.point_queue import bookmarked
from pipedrift.service.publishing import native_messages
from tests.support.environment import run_cli
from tests.support.influxdb import Database, InfluxServer
from tests.support.kafka import Kafka, Noida
from tests.support.processes import wait_for
from tests.support.records import Fleet, frame_of, toml_text
from tests.support.service import Site, Worker, headers
from tests.support.web import Recorder

TOPICS = (
    *("routed", "checkpoints", "estimates", "open-alerts", "alerts", "dead-letters"),
    *("points", "cycles", "declarations", "routes"),
)
ROWS_BEFORE = 462  # 1.6 days, and not at the end of a window


def _text(data):
    return None if data is None else base64.b64encode(data).decode()


def readings(path):
    frame = pd.read_csv(path, index_col="time", parse_dates=True, float_precision="round_trip")
    tag = np.tile(np.arange(frame.shape[1]), len(frame))
    time = np.repeat(frame.index.as_unit("ms").asi8, frame.shape[1])
    return list(frame.columns), Readings(tag, time, frame.to_numpy().ravel(), tag >= 0)


def _messages(site):
    for kind in TOPICS:
        messages = site.topic(kind)
        if kind in ("checkpoints", "estimates", "cycles"):
            messages = {each.key: each for each in messages}.values()
        while kind == "points" and messages and bookmarked(messages[-1].value) is not None:
            messages.pop()  # so that a batch still waits for InfluxDB
        for each in messages:
            yield {
                "topic": kind,
                "partition": each.partition,
                "key": _text(each.key),
                "value": _text(each.value),
                "headers": headers(each),
            }


def _save_topics(site, folder):
    (folder / "topics.jsonl").write_text("".join(f"{json.dumps(m)}\n" for m in _messages(site)))


def store(folder, scratch):
    fleet = Fleet(1, interval=300.0, dropout=False)
    frame, before = frame_of(fleet.lines["s0"]).add_prefix("s0."), fleet.readings[: ROWS_BEFORE * 5]
    frame[:ROWS_BEFORE].to_csv(folder / "before.csv.gz")
    frame[ROWS_BEFORE:].to_csv(folder / "after.csv.gz")
    (folder / "pipedrift.toml").write_text(toml_text({"section": fleet.tables}))
    state = ("--out", scratch / "out", "--save-state", folder / "history.state")
    done = run_cli("replay", folder / "pipedrift.toml", folder / "before.csv.gz", *state)
    assert done.returncode == 0, done.stderr
    shutil.copy(scratch / "out" / "estimates.csv", folder)
    last_of_each = {line.partition(",")[0]: line for line in lines(fleet.expected(before))}
    (folder / "points.lp").write_text("".join(f"{line}\n" for line in last_of_each.values()))
    kept = (folder / "estimates.csv").read_text().splitlines(keepends=True)
    (folder / "estimates.csv").write_text(kept[0] + kept[-1])
    with (
        Noida(scratch / "broker") as broker,
        InfluxServer(scratch / "influx") as influx,
        Recorder(lambda request: 503) as hook,
        Site(scratch, fleet, Kafka(broker.address), Database(influx.url), 1) as site,
    ):
        site.tables["receiver"] = [{"kind": "webhook", "url": hook.url, "name": "ops"}]
        site.kafka.send([b"garbage", *site.messages(before)])
        site.run_until_idle(partitions=1)
        (alert,) = site.topic("alerts")
        done = run_cli("acknowledge", site.config(partitions=1), json.loads(alert.value)["id"])
        assert done.returncode == 0, done.stderr
        _save_topics(site, folder)


def interrupt(folder, scratch, program):
    record = Path(__file__).parent / "stored" / "v1"
    (tags, before), (_, after) = (readings(record / f"{n}.csv.gz") for n in ("before", "after"))
    with (
        Noida(scratch / "broker") as broker,
        InfluxServer(scratch / "influx") as influx,
        Site(scratch, Fleet(1), Kafka(broker.address), Database(influx.url), 1) as site,
    ):
        site.program = ["env", "-u", "PYTHONPATH", program]
        site.tables |= tomllib.loads((record / "pipedrift.toml").read_text())
        site.tables["kafka"] |= {"partitions": 1, "instance_id": "1", "checkpoint_interval": "1 h"}
        for part, end in ((before[:2002], Worker.stop), (before[2002:], Worker.kill)):
            worker = site.start()
            site.kafka.send(native_messages(tags, part, 50))
            newest = part.time[-1] - 1_800_000
            wait_for(
                lambda t=newest: any(w["time"] > t for w in site.database.rows("window")), "windows"
            )
            end(worker)
        _save_topics(site, folder)
        site.kafka.send(native_messages(tags, after, 50))
        site.run_until_idle()
        rows = site.database.rows
        results = {
            "samples": [(row["time"], row["friction_factor"]) for row in rows("sample")],
            "alerts": [(row["time"], row["id"], row["state"]) for row in rows("alert")],
            "friction_factor": rows("estimate")[-1]["friction_factor"],
        }
    (folder / "results.json").write_text(json.dumps(results) + "\n")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True)
    with tempfile.TemporaryDirectory() as name:
        write = interrupt if sys.argv[2:] else store
        write(Path(sys.argv[1]).resolve(), Path(name), *sys.argv[2:])
