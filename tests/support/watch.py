"""`pipedrift watch` on a folder of its own, and its files held against a replay's."""

import os
import shutil
import signal
from dataclasses import replace
from pathlib import Path

import pandas as pd

from pipedrift import load_settings
from pipedrift.inputs.files import read_exports
from pipedrift.offline.replay import run_replay
from pipedrift.offline.simulation.line import Leak, Line
from pipedrift.offline.summary import Tally
from pipedrift.outputs.files import ROW_TYPES, CsvSink
from pipedrift.service.watch.process import run_watch
from tests.support.environment import free_port, missing, output_of
from tests.support.processes import Server, wait_for
from tests.support.records import frame_of, toml_text
from tests.support.service import Worker

LINE = Line(days=3, interval=300)
LEAKING = replace(LINE, leak=Leak(2.2, 9, 0.04, 2e4))
TOKEN = "wr1te"


class Station:
    """A configuration, a folder of exports, a folder of results, and the processes on them."""

    def __init__(self, directory, line=LEAKING, name="main"):
        self.directory, self.frame, self.processes = directory, frame_of(line), []
        self.exports, self.out = directory / "exports", directory / "out"
        self.exports.mkdir()
        self.tables = {
            "section": [line.section_table(name)],
            "watch": {"interval": "0.2 s"},
            "http": {"port": free_port(), "write_token": TOKEN},
        }

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for each in self.processes:
            each.kill()

    @property
    def config(self):
        (path := self.directory / "pipedrift.toml").write_text(toml_text(self.tables), "utf-8")
        return path

    def end_now(self):
        """Move the record, so that its last reading is a fresh one."""
        self.frame.index += pd.Timestamp.now("UTC").floor("5min") - self.frame.index[-1]

    def days(self, since, until):
        return self.frame.iloc[round(since * 288) : round(until * 288)]

    def drop(self, name, frame):
        frame.to_csv(self.exports / ".part")
        (self.exports / ".part").replace(self.exports / name)

    def once(self, folder=True):
        """In this process, which saves a second of imports."""
        handlers = {each: signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)}
        try:
            return run_watch(load_settings(self.tables), folder and self.exports, self.out, True)
        finally:
            for each, handler in handlers.items():
                signal.signal(each, handler)

    def start(self, folder=True):
        log = self.directory / f"watch-{len(self.processes)}.log"
        flags = [str(self.exports)] * folder + ["--out", str(self.out)]
        self.processes.append(Worker(self.config, log, *flags, command="watch"))
        return self.processes[-1]

    def wait_for_data(self, process, frame):
        newest = frame.index[-1].timestamp()
        wait_for(lambda: process.metric("newest_reading") == newest, "the newest reading")

    def assert_as_replay(self, frame=None):
        settings, tally, folder = load_settings(self.tables), Tally(), self.directory / "replay"
        readings = read_exports([self.frame if frame is None else frame], settings, tally)
        run_replay(settings, readings, [CsvSink(folder)], tally)
        assert tally.estimates
        for name in ROW_TYPES:
            ours, theirs = ((each / f"{name}.csv").read_text() for each in (self.out, folder))
            assert ours.splitlines() == theirs.splitlines(), name


class Postgres(Server):
    """Debian's, as `nobody` under root, which it refuses to run as."""

    PASSWORD = "s3cr3t-pw"

    def __init__(self, directory):
        super().__init__(directory)
        found = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
        self._bin = found[-1] if found else missing("sudo apt-get install postgresql")
        self._as = []
        (self.directory / "password").write_text(self.PASSWORD)
        if os.geteuid() == 0:
            self._as = ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups"]
            shutil.chown(self.directory, "nobody")
        login = ("--username=historian", "--pwfile=password", "--auth=scram-sha-256")
        output_of(*self._as, self._bin / "initdb", "--no-sync", *login, "data", cwd=self.directory)
        self.url = f"postgresql+pg8000://historian:{self.PASSWORD}@{self.address}/postgres"

    def command(self):
        place = ("-h", "127.0.0.1", "-p", str(self.port), "-k", "")
        return [*self._as, self._bin / "postgres", "-D", "data", "-F", *place]

    def start(self):
        super().start()
        state = self.directory / "data" / "postmaster.pid"
        wait_for(lambda: "ready" in state.read_text(), "PostgreSQL")
