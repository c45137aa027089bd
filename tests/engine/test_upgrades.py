"""States of format 1 go on with their baseline and their alerts.

Each file in `states` is `Engine.snapshot` of commit b8a9864, after `Life(line).until(day)`.
"""

from pathlib import Path

import pytest

from tests.support.histories import FOULED, FOULING, NOW, Life, event, jump, line_with
from tests.support.records import kinds

CLEANED = line_with([*FOULING, *jump(42.3, 0.1, 0.0)])


def upgraded(name="fouled", line=FOULED, day=NOW, **keys):
    state = (Path(__file__).parent / "states" / f"{name}.v1").read_bytes()
    assert state.startswith(b"PDS\x01")
    life = Life(line).restart(state, **keys)
    life.day, life.earlier = day, life.engine.cycles("main")
    return life


def test_a_fouled_main_keeps_its_change_and_its_alert_until_it_is_cleaned():
    life = upgraded(line=CLEANED)
    (alert,) = life.engine.open_alerts("main")
    assert (alert.kind, life.changed) == ("resistance_drift", [])
    assert life.latest.resistance_change == pytest.approx(0.1, abs=0.005)
    assert life.until(42).changes == pytest.approx(0.1, abs=0.005)
    assert life.results.alerts == []
    life.until(48)
    assert [each.state for each in life.results.alerts if each.id == alert.id] == ["resolved"]
    assert life.origins == ["record", "detected"]


def test_a_fall_that_was_under_way_is_still_found():
    life = upgraded("falling", CLEANED, 42.4).until(48)
    assert life.origins == ["record", "detected"]
    assert life.latest.resistance_change == pytest.approx(0.0, abs=0.005)


@pytest.mark.parametrize(
    "keys",
    [
        {"diameter": "590 mm"},
        {"outlet_elevation": "11 m"},
        {"events": [event("recalibration", 20)]},
    ],
    ids=str,
)
def test_an_edit_may_come_with_the_upgrade(keys):
    life = upgraded(**keys).until(56)
    assert life.changes == pytest.approx(0.1, abs=0.01)
    assert kinds(life.results) == []


def test_a_cleaning_from_before_the_upgrade_does_not_erase_the_fouling_since():
    life = upgraded().until(43).declare(event("cleaning", 3)).until(48)
    assert life.origins == ["record", "declared"]
    assert life.latest.resistance_change == pytest.approx(0.1, abs=0.02)
    assert life.open_alerts == ["resistance_drift"]
