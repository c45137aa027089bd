"""Outages, shelving and present figures: in the notices and on the page."""

import re
from collections import defaultdict
from types import SimpleNamespace

from msgspec import structs
from playwright.sync_api import expect

from pipedrift import load_settings
from pipedrift.clients.clock import wall_ms
from pipedrift.engine.results import Alert, Estimate, Results
from pipedrift.notation.times import DAY_MS, HOUR_MS
from pipedrift.offline.simulation.line import START_MS, Line
from pipedrift.report.sink import ReportSink
from pipedrift.service.delivery.outbox import Outbox
from pipedrift.service.delivery.writer import Writer
from pipedrift.service.telemetry import Telemetry
from tests.support.browser import opened
from tests.support.delivery import NO_STATE

NO_STORE = SimpleNamespace(takes_points=False, publish=lambda *_: None, flush=lambda: None)


def fault(section, tag, time):
    message = f"{tag} has lacked good readings for 6 h, and estimates wait for it."
    return Alert(
        time, section, "sensor_fault", "firing", "warning", f"id-{tag}", message, None, tag
    )


def resolved(alert):
    return structs.replace(alert, state="resolved", time=alert.time + 1)


def sent(outbox):
    outbox.release_all()
    notices = outbox.next_for("pager", 0)
    for notice in notices:
        outbox.mark_done("pager", notice)
    return [notice.alert for notice in notices]


def test_one_outage_is_notified_once_and_what_outlasts_it_then():
    outbox, now = Outbox(["pager"], 0), wall_ms()
    faults = [fault("a", "P1", now), fault("a", "P2", now), fault("b", "P3", now)]
    apart = fault("b", "P4", now - 1)
    Writer(NO_STORE, outbox, Telemetry(), list).write(Results(alerts=[*faults, apart]), NO_STATE)
    first, other = sent(outbox)
    assert "3 sensors of a, b failed together (P1, P2, P3)" in first.message and other == apart

    restarted, of_section = Outbox(["pager"], 0), defaultdict(list)
    for alert in faults:
        of_section[alert.section].append(alert)
    for section, alerts in of_section.items():
        restarted.adopt(section, outbox.notices(section), alerts)
    assert sent(restarted) == [] and restarted.waiting("pager") == 0
    for alert in faults[:2]:
        restarted.add(resolved(alert), now)
    assert [(a.sensor, a.state) for a in sent(restarted)] == [("P1", "resolved"), ("P3", "firing")]


def test_a_shelved_alert_is_notified_only_if_it_outlasts_the_shelving():
    shelf, now = {"P1"}, wall_ms()
    outbox = Outbox(["pager"], 0, 0, lambda alert: alert.sensor in shelf)
    passing, lasting = fault("a", "P1", now - 9), structs.replace(fault("a", "P1", now), id="next")
    for alert in (passing, resolved(passing), lasting):
        outbox.add(alert, now)
    assert sent(outbox) == []
    shelf.clear()
    assert sent(outbox) == [lasting]


def test_a_report_tells_its_age_its_outages_and_the_present_figures(tmp_path):
    end = START_MS + 141 * DAY_MS
    drift = "The resistance has crept to 3.2 % above its baseline since 2025-04-01T00:00:00Z."
    results = Results(
        estimates=[
            Estimate(time=end, section="a", status="ok", samples=9, resistance_change=0.41),
            Estimate(time=START_MS + HOUR_MS, section="b", status="ok", samples=9),
        ],
        alerts=[
            *(fault(section, f"{section}.P{n}", START_MS) for section in "ab" for n in (1, 2)),
            Alert(START_MS + 1, "a", "resistance_drift", "firing", "warning", "d", drift),
            Alert(START_MS - 1, "b", "flow_imbalance", "firing", "critical", "l", "A leak."),
        ],
    )
    tables = [Line().section_table(name) for name in "ab"]
    settings = load_settings({"section": tables, "input": {"timezone": "Europe/Berlin"}})
    sink = ReportSink(settings, tmp_path / "r.html")
    sink.write(results)
    sink.close()
    with opened((tmp_path / "r.html").as_uri(), 375) as page:
        banners = page.locator(".banner")
        banners.last.scroll_into_view_if_needed()  # a section is not rendered before that
        expect(banners.last).to_contain_text("before the others", use_inner_text=True)
        ended, leak, drifting, outage, section_ended = banners.all_inner_texts()
        assert ended.startswith("The data ended on 2025-08-20")
        assert leak.startswith("Critical: flow imbalance")
        assert "now +41.0 %" in drifting and "since 2025-04-01 02:00." in drifting
        assert "4 sensors of a, b" in outage and "readings for 141 days" in outage
        assert "2025-04-01, 140 days before the others" in section_ended
        assert page.locator("section").first.locator(".alerts li").count() == 2

        def colour(locator):
            text = locator.evaluate("each => getComputedStyle(each).backgroundColor")
            return [float(x) for x in re.findall(r"[\d.]+", text)]

        assert colour(banners.nth(1)) != colour(banners.nth(3))
        assert min(colour(page.locator("body"))) > 200
        page.emulate_media(color_scheme="dark")
        assert max(colour(page.locator("body"))) < 50
