import msgspec
import pytest

from pipedrift.config.connections.receivers import Receiver
from pipedrift.engine.results import Alert
from pipedrift.service.delivery.outbox import MOST_NOTICES, Notice, Outbox

NOW = 1_750_000_000_000


def alert(id, state="firing", time=NOW, section="s"):
    return Alert(time, section, "flow_imbalance", state, "critical", id, "x" * 300)


def due(outbox, receiver):
    return [(each.alert.id, each.alert.state) for each in outbox.next_for(receiver, 0)]


def stored(notices):
    return msgspec.msgpack.decode(msgspec.msgpack.encode(notices), type=list[Notice])


def label(kind, path):
    return Receiver(kind=kind, url=f"http://127.0.0.1/{path}").label


@pytest.mark.parametrize(("is_resolved", "sent"), [(True, 0), (False, 1)])
def test_an_old_alert_pages_only_if_it_is_still_open_after_catching_up(is_resolved, sent):
    outbox, then = Outbox(["pager"], 1000), NOW - 10**9
    outbox.add(alert("a", time=then), NOW)
    outbox.release_caught_up({"s": then}, NOW)
    outbox.release_caught_up({"s": then + 10**8}, NOW + 2000)
    assert due(outbox, "pager") == []
    if is_resolved:
        outbox.add(alert("a", "resolved", then + 1), NOW)
    outbox.release_caught_up({"s": NOW}, NOW + 2100)
    assert len(due(outbox, "pager")) == sent


def test_a_dead_receiver_keeps_what_is_true_now_in_bounded_room():
    outbox = Outbox(["dead", "live"], 1000)
    outbox.add(alert("sent"), NOW)
    outbox.mark_done("dead", *outbox.next_for("dead", 0))
    flapping = [alert(f"n{n}", state) for n in range(2000) for state in ("firing", "resolved")]
    heard = []
    for each in [alert("sent", "resolved"), alert("open"), *flapping]:
        outbox.add(each, NOW)
        for notice in outbox.next_for("live", 0):
            heard.append(notice.alert)
            outbox.mark_done("live", notice)
    newest = [(each.id, each.state) for each in flapping[2 - MOST_NOTICES :]]
    assert due(outbox, "dead") == [("sent", "resolved"), ("open", "firing"), *newest]
    assert outbox.dropped["dead", "overflow"] == len(flapping) - len(newest)
    assert len(heard) == len(flapping) + 3
    assert len(msgspec.msgpack.encode(outbox.notices("s"))) < 60_000


def test_the_bound_holds_for_alerts_that_never_end_and_for_an_old_checkpoint():
    outbox = Outbox(["dead"], 1000)
    outbox.adopt("s", [Notice(alert(f"n{n}"), ["dead"]) for n in range(3000)], [])
    assert due(outbox, "dead") == [(f"n{n}", "firing") for n in range(3000 - MOST_NOTICES, 3000)]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (label("webhook", "old"), label("webhook", "new")),
        (label("webhook", "old"), "named at last"),
        ("old name", "new name"),
    ],
)
def test_what_waited_follows_a_changed_address_or_name_and_reaches_nobody_twice(old, new):
    other = label("webhook", "other")
    before, after = Outbox([old, other], 1000), Outbox([other, new], 1000)
    before.add(alert("a"), NOW)
    before.mark_done(other, *before.next_for(other, 0))
    after.adopt("s", stored(before.notices("s")), [])
    assert (due(after, new), due(after, other)) == ([("a", "firing")], [])


def test_a_notice_of_the_first_format_goes_to_the_new_address_of_its_kind():
    new, other = label("webhook", "new"), label("alertmanager", "")
    first = {"alert": msgspec.to_builtins(alert("a")), "due": [label("webhook", "old")]}
    outbox = Outbox([other, new], 1000)
    outbox.adopt("s", stored([first]), [])
    assert (due(outbox, new), due(outbox, other)) == ([("a", "firing")], [])


def test_a_removed_receiver_takes_its_notices_along():
    before, after = Outbox(["gone", "kept"], 1000), Outbox(["kept"], 1000)
    before.add(alert("a"), NOW)
    before.mark_done("kept", *before.next_for("kept", 0))
    after.adopt("s", stored(before.notices("s")), [])
    assert after.notices("s") == []
