import json
import threading
import time
from collections import Counter
from contextlib import contextmanager
from datetime import datetime
from email.utils import formatdate

import jsonschema
import msgspec
import pytest
import urllib3
from pydantic import ValidationError

from pipedrift.clients.clock import wall_ms
from pipedrift.clients.health import Health
from pipedrift.config.connections.receivers import Receiver
from pipedrift.engine.results import Alert
from pipedrift.outputs.documents import schema
from pipedrift.outputs.receivers import open_receiver
from pipedrift.service.delivery import notifier
from pipedrift.service.delivery.outbox import Outbox
from tests.support.environment import run_cli
from tests.support.processes import wait_for
from tests.support.records import Line, toml_text
from tests.support.web import Alertmanager, Recorder


def leak(id="a1", age=0):
    return Alert(wall_ms() - age, "<b>", "flow_imbalance", "firing", "critical", id, "2 %", 5.0)


def ended(alert):
    return msgspec.structs.replace(alert, time=alert.time + 1, state="resolved")


def changes(hook):
    return [(each["id"], each["state"]) for each in hook.accepted()]


@contextmanager
def notifying(*alerts, is_owner=lambda: True, **receiver):
    client, closed = open_receiver(Receiver(**receiver)), threading.Event()
    outbox = Outbox([client.label], 1000)
    for alert in alerts:
        outbox.add(alert, wall_ms())
    work = notifier.Notifier(client, outbox, Health(), Counter(), is_owner)
    (thread := threading.Thread(target=work.run, args=(closed,), daemon=True)).start()
    try:
        yield outbox
    finally:
        closed.set()
        thread.join()


@pytest.mark.parametrize("status", [429, 500, 503])
def test_a_webhook_gets_each_change_once_and_in_order_after_an_outage(status):
    statuses, alert = iter([status]), leak()
    with (
        Recorder(lambda request: next(statuses, 200)) as hook,
        notifying(alert, ended(alert), kind="webhook", url=hook.url, token="t"),
    ):
        wait_for(lambda: len(hook.accepted()) == 2, "both notices")
    assert [each["state"] for each in hook.accepted()] == ["firing", "resolved"]
    jsonschema.validate(hook.accepted()[0], schema(Alert))
    headers = hook.requests[1].headers
    assert (headers["Authorization"], headers["Idempotency-Key"]) == ("Bearer t", "a1-firing")


@pytest.mark.parametrize("status", [400, 403, 404, 413, 422, 500])
def test_one_refused_notice_holds_up_no_later_one(status):
    with (
        Recorder(lambda request: status if b'"bad"' in request.body else 200) as hook,
        notifying(leak("bad"), leak("a2"), kind="webhook", url=hook.url, name="hook") as outbox,
    ):
        wait_for(hook.accepted, "the next notice")
        outbox.add(ended(leak("a2")), wall_ms())
        wait_for(lambda: len(hook.accepted()) == 2, "a later notice")
        # A fault of the server's may pass, so that notice is kept.
        wait_for(lambda: outbox.waiting("hook") == (status == 500), "the refused one to go")
    assert changes(hook) == [("a2", "firing"), ("a2", "resolved")]
    assert outbox.dropped["hook", "refused"] == (status != 500)


@pytest.mark.parametrize("status", [401, 404])
def test_a_wrong_token_or_address_loses_nothing(status):
    alerts = [leak(), ended(leak()), leak("a2")]
    with (
        Recorder(lambda request: status if len(hook.requests) < 6 else 200) as hook,
        notifying(*alerts, kind="webhook", url=hook.url),
    ):
        wait_for(lambda: len(hook.accepted()) == 3, "all notices")
    assert changes(hook) == [(alert.id, alert.state) for alert in alerts]


def test_a_denied_firing_does_not_follow_its_resolution():
    with (
        Recorder(lambda request: 403 if b'"firing"' in request.body else 200) as hook,
        notifying(leak(), ended(leak()), kind="webhook", url=hook.url, name="hook") as outbox,
    ):
        wait_for(lambda: not outbox.waiting("hook"), "an empty outbox")
    assert [each.status for each in hook.requests] == [403, 200]


def test_a_worker_that_may_have_lost_its_sections_sends_nothing():
    asked = []
    with (
        Recorder() as hook,
        notifying(leak(), kind="webhook", url=hook.url, is_owner=lambda: asked.append(1)),
    ):
        wait_for(lambda: len(asked) > 2, "a few turns")
    assert hook.requests == []


def test_apprise_carries_the_sentence_and_minor_alerts_can_be_left_out():
    minor = msgspec.structs.replace(leak("a0"), severity="info")
    with (
        Recorder(lambda request: 200) as chat,
        notifying(minor, leak(), kind="apprise", url=f"json{chat.url[4:]}", min_severity="warning"),
    ):
        (notice,) = wait_for(chat.accepted, "the notice")
    assert (notice["title"], notice["type"]) == ("[firing] <b>: flow imbalance", "failure")
    assert notice["message"].startswith("2 %")


@pytest.fixture(scope="module")
def manager(tmp_path_factory):
    with Alertmanager(tmp_path_factory.mktemp("alertmanager")) as server:
        yield server


def test_alertmanager_is_reminded_while_nothing_else_happens(manager, monkeypatch):
    monkeypatch.setattr(notifier, "REMINDER_SECONDS", 0.5)
    alert = leak(age=1000)
    with notifying(alert, kind="alertmanager", url=manager.url) as outbox:
        (first,) = wait_for(manager.firing, "the alert")
        assert (first["labels"]["section"], first["annotations"]["position_m"]) == ("<b>", "5")
        wait_for(lambda: manager.firing()[0]["endsAt"] > first["endsAt"], "a reminder")
        outbox.add(ended(alert), wall_ms())
        wait_for(lambda: not manager.firing(), "its resolution")
        # As a peer would that has missed the resolution.
        stale = {"labels": first["labels"], "startsAt": first["startsAt"]}
        assert urllib3.request("POST", f"{manager.url}/api/v2/alerts", json=[stale]).status == 200
        wait_for(lambda: not manager.firing(), "its resolution again")


def test_alertmanager_takes_and_ends_an_alert_that_is_stamped_ahead(manager):
    client, alert = (
        open_receiver(Receiver(kind="alertmanager", url=manager.url)),
        leak(age=-540_000),
    )
    client.send(alert)
    assert [each["labels"]["id"] for each in manager.firing()] == [alert.id]
    client.send(ended(alert))
    assert manager.firing() == []


@pytest.mark.parametrize("state", ["firing", "resolved"])
def test_times_follow_the_clock_of_an_alertmanager_that_is_an_hour_behind(state):
    def answer(request):
        now, (posted,) = time.time() - 3600, json.loads(request.body)
        start = posted.get("startsAt")
        late = start and datetime.fromisoformat(start).timestamp() > now + 300
        return 400 if late else 200, "", {"Date": formatdate(now, usegmt=True)}

    with Recorder(answer) as server:
        alert = msgspec.structs.replace(leak(), state=state)
        open_receiver(Receiver(kind="alertmanager", url=server.url)).send(alert)
    (last,) = server.accepted()[-1]
    stamp = datetime.fromisoformat(last.get("startsAt") or last["endsAt"]).timestamp()
    assert 3600 <= time.time() - stamp < 3660


PLUGIN = """
class Pager:
    def __init__(self, path, key):
        self.path, self.key, self.calls = path, key, 0

    def send(self, alert):
        self.calls += 1
        if self.calls == 1:
            raise OSError(f"no line for {self.key}")
        with open(self.path, "a") as file:
            print(alert["id"], alert["state"], file=file)
"""


def test_a_plugin_that_raises_is_tried_again_and_its_options_stay_out_of_the_log(
    tmp_path, monkeypatch, caplog
):
    (tmp_path / "site_pager.py").write_text(PLUGIN)
    (info := tmp_path / "site_pager-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: site-pager\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[pipedrift.receivers]\npager = site_pager:Pager\n")
    monkeypatch.syspath_prepend(tmp_path)
    options = {"path": str(pages := tmp_path / "pages"), "key": "s3cr3t"}
    with notifying(leak(), ended(leak()), kind="pager", name="p", options=options) as outbox:
        wait_for(lambda: not outbox.waiting("p"), "both notices")
    assert pages.read_text() == "a1 firing\na1 resolved\n"
    assert "OSError: no line for ***" in caplog.text
    with pytest.raises(ValidationError, match="put them in its options"):
        Receiver(kind="pager", url="http://127.0.0.1")


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ({"kind": "webhok", "url": "http://127.0.0.1"}, "did you mean 'webhook'"),
        ({"kind": "webhook"}, "url is missing"),
        ({"kind": "webhook", "url": "http://127.0.0.1", "options": {"a": 1}}, "are for plugins"),
    ],
)
def test_a_wrong_receiver_table_is_explained(table, said):
    with pytest.raises(ValidationError, match=said):
        Receiver(**table)


def test_an_alertmanager_behind_a_login_gets_alerts_and_check_tries_it(tmp_path):
    def check(*receivers):
        tables = {"section": [Line().section_table()], "receiver": list(receivers)}
        (config := tmp_path / "pipedrift.toml").write_text(toml_text(tables))
        return run_cli("check", config)

    with (
        Alertmanager(tmp_path / "server", guarded=True) as manager,
        Recorder(lambda request: 405 if "Authorization" in request.headers else 401) as hook,
    ):
        bare = [{"kind": "alertmanager", "url": manager.url}, {"kind": "webhook", "url": hook.url}]
        login = dict(zip(("username", "password"), manager.LOGIN, strict=True))
        done = check(*bare)
        assert (done.returncode, done.stderr.count("answers 401. Check its token")) == (1, 2)
        assert check(*(each | login for each in bare)).returncode == 0
        assert (manager.firing(), {each.method for each in hook.requests}) == ([], {"OPTIONS"})
        open_receiver(Receiver(**bare[0], **login)).send(leak())
        assert [each["labels"]["id"] for each in manager.firing()] == ["a1"]
