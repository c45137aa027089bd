"""A section that raises stops alone, and goes on from its checkpoint once that is mended."""

from unittest import mock

import pandas as pd
import pytest

from pipedrift import PipedriftError
from pipedrift.engine.monitor import Monitor
from tests.support.watch import LINE
from tests.support.web import Recorder


def failing(section, since):
    observe, since_ms = Monitor.observe, since.timestamp() * 1000

    def observe_or_raise(self, end, *arguments):
        observe(self, end, *arguments)  # first, so that the state is half changed
        if self.section.id == section and end >= since_ms:
            raise ZeroDivisionError("division by zero")

    return mock.patch.object(Monitor, "observe", observe_or_raise)


@pytest.mark.parametrize("saved_days", [0, 1])
def test_the_others_go_on_and_the_mended_section_catches_up(station, saved_days):
    station.tables["section"].append(LINE.section_table("twin"))
    with Recorder() as hook:
        station.tables["receiver"] = [{"kind": "webhook", "url": hook.url}]
        if saved_days:
            station.drop("0.csv", station.days(0, saved_days))
            station.once()
        with failing("twin", station.days(1.5, 2).index[0]):
            # The second start meets the same failure again.
            for name, span in (("1.csv", (saved_days, 2)), ("2.csv", (2, 3))):
                station.drop(name, station.days(*span))
                with pytest.raises(PipedriftError, match=r"twin: .*ZeroDivisionError"):
                    station.once()
        windows = pd.read_csv(station.out / "windows.csv")["section"].tolist()
        assert windows.count("main") == 3 * 96
        assert windows.count("twin") <= saved_days * 96

        station.once()
    faults = [(a["section"], a["state"]) for a in hook.accepted() if a["kind"] == "section_fault"]
    assert faults == [("twin", "firing"), ("twin", "resolved")]
    station.assert_as_replay()
