"""What is announced ahead of a section, and what becomes of it."""

from msgspec import structs

from pipedrift.engine.results import Alert
from pipedrift.service.late_data.early_alerts import EarlyAlerts


def leak(time):
    return Alert(time, "s", "flow_imbalance", "firing", "critical", f"id{time}", "A leak.")


def over(alert, time):
    return structs.replace(alert, time=time, state="resolved")


def test_an_alert_that_began_and_ended_early_is_not_sent_again():
    early, alert = EarlyAlerts(), leak(10)
    assert early.reconcile("s", [], [alert], (0, 10)) == [alert]
    assert early.reconcile("s", [], [alert], (0, 15)) == []
    assert early.reconcile("s", [], [alert, over(alert, 20)], (0, 20)) == [over(alert, 20)]
    assert early.deduplicate([alert]) == {("id10", "firing")}
    assert early.open_alerts("s", [alert]) == []
    assert early.deduplicate([over(alert, 20)]) == {("id10", "resolved")}
    assert not early.sections


def test_a_start_that_moves_pages_once_more_at_most():
    early = EarlyAlerts()
    early.reconcile("s", [], [leak(10)], (0, 10))
    assert early.reconcile("s", [], [leak(15)], (0, 20)) == []
    assert early.deduplicate([leak(5)]) == set()
    (change,) = early.reconcile("s", [leak(5)], [], (20, 20))
    assert (change.id, change.state) == ("id10", "resolved")
    assert "Replaced by the alert id5" in change.message
    assert early.open_alerts("s", [leak(5)]) == [leak(5)]


def test_an_alert_is_withdrawn_only_by_a_run_that_covers_it_and_has_its_sensors():
    early = EarlyAlerts()
    early.reconcile("s", [], [leak(10)], (0, 10))
    assert early.reconcile("s", [], [], (0, 5)) == []
    assert early.reconcile("s", [], [], (0, 20), ["flow_imbalance"]) == []
    (change,) = early.reconcile("s", [], [], (0, 20))
    assert change.message.startswith("Withdrawn")
    assert not early.sections


def test_an_alert_that_was_resolved_too_soon_fires_again():
    early, alert = EarlyAlerts(), leak(10)
    assert early.reconcile("s", [alert], [over(alert, 30)], (20, 30)) == [over(alert, 30)]
    assert early.reconcile("s", [alert], [], (20, 25)) == []
    assert early.reconcile("s", [alert], [], (40, 40)) == [alert]
    assert not early.sections
