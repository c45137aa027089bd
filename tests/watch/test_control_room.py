"""The live page, as an operator uses it."""

import re
import subprocess
import time

import pytest
import urllib3
from playwright.sync_api import expect

from tests.support.browser import HOSTILE_ID, opened
from tests.support.environment import PIPEDRIFT
from tests.support.processes import wait_for
from tests.support.watch import TOKEN, Station

NOTE = "<b>crew</b> & van sent"
REFRESH_MS = 15_000


def submit(page, token=None, **fields):
    dialog = page.locator("dialog[open]")
    for name, value in fields.items():
        dialog.locator(f"[name={name}]").fill(value)
    if token:
        dialog.get_by_label("Write token").fill(token)
    dialog.get_by_role("button").first.click()


def refresh_until(page, locator):
    def shown():
        page.clock.fast_forward(REFRESH_MS)
        time.sleep(0.3)
        return locator.is_visible()

    wait_for(shown, str(locator))


def test_a_dropped_file_raises_an_alert_that_stays_acknowledged(tmp_path):
    with Station(tmp_path, name=HOSTILE_ID) as station:
        station.end_now()
        station.tables["input"] = {"timezone": "Asia/Kathmandu"}
        station.drop("0.csv", station.days(0, 2))
        process = station.start()
        station.wait_for_data(process, station.days(0, 2))
        with opened(process.url + "/", expected=("401", "ERR_CONNECTION_")) as page:
            page.clock.install()
            page.reload()
            status, leak = page.locator(".freshness"), page.locator(".open-alerts li.critical")
            expect(status).to_contain_text("The data are old")
            page.get_by_role("button", name="Zoom in").click()
            zoom = page.locator(".plot[data-span]").first.get_attribute("data-span")

            station.drop("1.csv", station.days(2, 3))
            refresh_until(page, leak)
            local = station.frame.index[-1].tz_convert("Asia/Kathmandu")
            expect(status).to_contain_text(f"Live Newest data: {local:%Y-%m-%d %H:%M}")
            expect(leak).to_contain_text(re.compile(r"more enters than leaves.* km from the inlet"))
            assert leak.bounding_box()["y"] + page.evaluate("scrollY") < 200
            page.locator(".timeline").scroll_into_view_if_needed()
            expect(page.locator(".plot").first).to_have_attribute("data-span", zoom)

            leak.get_by_role("button", name="Acknowledge").click()
            submit(page, "wrong", note=NOTE)
            expect(page.get_by_role("alert")).to_have_text("That is not the write token.")
            submit(page, TOKEN)
            expect(leak).to_contain_text(NOTE)

            process.kill()
            refresh_until(page, page.get_by_text("cannot reach pipedrift"))
            assert not page.locator(".pill.live").count()
            (process := station.start()).said("Watching")
            refresh_until(page, page.locator(".pill.live"))
            expect(leak).to_contain_text(re.compile(f"Acknowledged .*: {NOTE}"))

            leak.get_by_role("button", name="Shelve").click()
            submit(page)
            page.get_by_text("1 shelved").click()
            expect(leak).to_have_count(0)
            page.get_by_role("button", name="Unshelve").click()
            submit(page)
            expect(leak).to_have_count(1)

            page.get_by_role("button", name="Declare a cleaning").click()
            done = station.frame.index[100]
            submit(page, time=f"{done.tz_convert('Asia/Kathmandu'):%Y-%m-%dT%H:%M}", note="pig")
            expect(page.locator("dialog[open]")).to_have_count(0)
        cleaning, _ = process.get("/api/v1/declarations").json()
        assert (cleaning["kind"], cleaning["time"]) == ("cleaning", f"{done:%Y-%m-%dT%H:%M:%SZ}")


@pytest.fixture
def live_demo(tmp_path):
    log = tmp_path / "demo.log"
    with log.open("w") as output:
        process = subprocess.Popen([*PIPEDRIFT, "demo", "--live"], stdout=output, stderr=output)
    try:
        (url,) = wait_for(lambda: re.findall(r"Serving (\S+)", log.read_text()), "the address")
        yield url, re.search(r"the token (\S+)\.", log.read_text())[1]
    finally:
        process.terminate()
        assert process.wait(40) == 0, log.read_text()


def test_the_live_demo_leaks_and_shelves_only_by_the_rules(live_demo):
    url, token = live_demo
    assert url.startswith("http://127.0.0.1:")

    def leaks():
        alerts = urllib3.request("GET", f"{url}api/v1/alerts").json()
        return [each for each in alerts if each["kind"] == "flow_imbalance"]

    (leak,) = wait_for(leaks, "the leak")
    path, bearer = f"{url}api/v1/alerts/{leak['id']}/shelving", {"Authorization": f"Bearer {token}"}
    for duration, headers, status in (
        ("8 h", {}, 401),
        ("8 h", bearer | {"Sec-Fetch-Site": "cross-site"}, 403),
        ("8 bar", bearer, 400),
        ("900 d", bearer, 400),
        ("8 h", bearer, 201),
    ):
        assert leaks()[0]["shelving"] is None
        answer = urllib3.request("POST", path, json={"duration": duration}, headers=headers)
        assert answer.status == status, answer.data
    assert leaks()[0]["shelving"]["until_time"] > answer.json()["time"]
