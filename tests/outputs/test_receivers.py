import threading
from contextlib import contextmanager

import jsonschema
import msgspec
import pytest

from pipedrift import load_settings
from pipedrift.clients.health import Health
from pipedrift.engine.results import Alert
from pipedrift.offline.simulation.line import Line
from pipedrift.outputs.documents import schema
from pipedrift.outputs.receivers import Channel
from pipedrift.service import courier
from pipedrift.service.outbox import Outbox
from pipedrift.service.shared import RunOptions, Shared, wall_ms
from tests.support.processes import wait_for
from tests.support.web import Alertmanager, Recorder


def leak(age=0):
    return Alert(wall_ms() - age, "<b>", "flow_imbalance", "firing", "critical", "a1", "2 %", 5.0)


def ended(alert):
    return msgspec.structs.replace(alert, time=alert.time + 1, state="resolved")


@contextmanager
def delivering(**receiver):
    settings = load_settings({"section": [Line().section_table()], "receiver": [receiver]})
    channel, finished = Channel(settings.receiver[0]), threading.Event()
    shared = Shared(settings, RunOptions(), Health(), Outbox([channel.label], 1000))
    threading.Thread(target=courier.deliver, args=(shared, channel, finished), daemon=True).start()
    try:
        yield shared.outbox
    finally:
        finished.set()


def test_a_webhook_gets_each_change_once_and_in_order_after_an_outage():
    statuses, alert = iter([503]), leak()
    with (
        Recorder(lambda request: next(statuses, 200)) as hook,
        delivering(kind="webhook", url=hook.url, token="t") as outbox,
    ):
        outbox.add(alert, wall_ms())
        outbox.add(ended(alert), wall_ms())
        wait_for(lambda: len(hook.accepted()) == 2, "both notices")
    assert [each["state"] for each in hook.accepted()] == ["firing", "resolved"]
    jsonschema.validate(hook.accepted()[0], schema(Alert))
    headers = hook.requests[1].headers
    assert (headers["Authorization"], headers["Idempotency-Key"]) == ("Bearer t", "a1-firing")


def test_apprise_carries_the_sentence_and_minor_alerts_can_be_left_out():
    minor = msgspec.structs.replace(leak(), severity="info", id="a0")
    with (
        Recorder(lambda request: 200) as chat,
        delivering(kind="apprise", url=f"json{chat.url[4:]}", min_severity="warning") as outbox,
    ):
        outbox.add(minor, wall_ms())
        outbox.add(leak(), wall_ms())
        (notice,) = wait_for(chat.accepted, "the notice")
    assert (notice["title"], notice["type"]) == ("[firing] <b>: flow imbalance", "failure")
    assert notice["message"].startswith("2 %")


def test_alertmanager_is_reminded_while_nothing_else_happens(tmp_path, monkeypatch):
    monkeypatch.setattr(courier, "REMINDER_SECONDS", 0.5)
    alert = leak(age=1000)
    with Alertmanager(tmp_path) as manager, delivering(kind="alertmanager", url=manager.url) as box:
        box.add(alert, wall_ms())
        (first,) = wait_for(manager.firing, "the alert")
        assert (first["labels"]["section"], first["annotations"]["position_m"]) == ("<b>", "5")
        wait_for(lambda: manager.firing()[0]["endsAt"] > first["endsAt"], "a reminder")
        box.add(ended(alert), wall_ms())
        wait_for(lambda: not manager.firing(), "its resolution")


@pytest.mark.parametrize(("is_resolved", "told"), [(True, 0), (False, 1)])
def test_an_old_alert_pages_only_if_it_is_still_open_after_catching_up(is_resolved, told):
    outbox, alert, now = Outbox(["pager"], 1000), leak(age=10**9), wall_ms()
    outbox.add(alert, now)
    outbox.release_settled({"<b>": alert.time}, now)
    outbox.release_settled({"<b>": alert.time + 10**8}, now + 2000)
    assert outbox.next_for("pager", 0) == []
    if is_resolved:
        outbox.add(ended(alert), now)
    outbox.release_settled({"<b>": now}, now + 2100)
    assert len(outbox.next_for("pager", 0)) == told
