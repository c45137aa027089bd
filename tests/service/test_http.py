from urllib.parse import quote

import jsonschema
import pytest
import urllib3

from tests.support.browser import HOSTILE_ID, opened
from tests.support.environment import run_cli
from tests.support.processes import wait_for

SECTION = f"/api/v1/sections/{quote(HOSTILE_ID, safe='')}"
NOTE = "<img src=x onerror=alert(1)> crew sent"
WRITER = {"Authorization": "Bearer write"}


@pytest.fixture
def served(site):
    """A worker that has only its checkpoints, with one alert open."""
    site.tables["section"][0] = site.tables["section"][0] | {"id": HOSTILE_ID}
    site.tables["http"]["write_token"] = "write"
    readings = site.fleet.readings
    site.kafka.send(site.messages(readings[: len(readings) // 20 * 11]))
    site.run_until_idle()
    worker = site.start()
    wait_for(lambda: worker.get("/api/v1/alerts").status == 200, "the fleet's results")
    return worker


@pytest.fixture
def line(site):
    site.tables["line"] = [{"id": "feeder", "sections": ["s1"]}]
    return "feeder"


def test_the_api_answers_as_its_description_says(site, line, served):
    description = served.get("/openapi.json").json()
    (alert, *_) = served.get("/api/v1/alerts").json()

    def ask(method, path, id="", status="200", **options):
        url = served.url + path.replace("{id}", quote(id, safe=""))
        answer = urllib3.request(method, url, headers=WRITER, retries=False, **options)
        assert answer.status == int(status), (path, answer.data)
        response = description["paths"][path][method.lower()]["responses"][status]
        shape = response["content"]["application/json"]["schema"]
        jsonschema.validate(answer.json(), shape | {"components": description["components"]})
        assert answer.json(), path
        return answer.json()

    event = {"kind": "recalibration", "note": HOSTILE_ID}
    made = ask("POST", "/api/v1/sections/{id}/declarations", HOSTILE_ID, "201", json=event)
    seen = ask("POST", "/api/v1/alerts/{id}/acknowledgement", alert["id"], "201", json={})
    assert [x["acknowledgement"] for x in ask("GET", "/api/v1/alerts")] == [seen, None]
    for path, methods in description["paths"].items():
        if "get" in methods:
            query = {"flow": "1000 m3/h"} if path.endswith("prediction") else None
            ids = {"sections": HOSTILE_ID, "lines": line, "declarations": made["id"]}
            ask("GET", path, ids.get(path.split("/")[3], ""), fields=query)
    assert ask("DELETE", "/api/v1/declarations/{id}", made["id"])["note"] == HOSTILE_ID
    assert ask("GET", "/api/v1/declarations") == [seen]
    for path, body, status, said in (
        (f"{SECTION}/declarations", {"kind": "cleaning", "time": "2099-01-01"}, 400, "2099-01-01"),
        (f"{SECTION}/declarations", {"kind": "cleaning", "date": "2025-04-01"}, 400, "`date`"),
        ("/api/v1/sections/nobody/declarations", {"kind": "cleaning"}, 404, "no section"),
        ("/api/v1/alerts/nothing/acknowledgement", {}, 404, "no open alert"),
    ):
        answer = urllib3.request("POST", served.url + path, headers=WRITER, json=body)
        assert (answer.status, said in answer.json()["error"]) == (status, True), answer.data
    asked = {"flow": "250 L/s", "temperature": "50 degF"}
    found = served.get(f"{SECTION}/prediction", fields=asked).json()
    friction = site.fleet.lines["s0"].friction_factor(0, 0.25, 283.15)
    truth = friction * 30e3 / 0.6 * 999.7 * (0.25 / 0.282743) ** 2 / 2
    assert found["pressure_loss_low_pa"] < truth < found["pressure_loss_high_pa"] < 1.05 * truth
    assert found["pressure_drop_pa"] == pytest.approx(truth + 999.7 * 9.80665 * 10, rel=0.01)
    assert not found["extrapolated"]
    assert served.get(f"{SECTION}/prediction", fields={"flow": "3 m3/s"}).json()["extrapolated"]
    for flow in ("1000", "-5 m3/h", "3 bar", "1e300 m3/s", "9 Sm3/h"):
        assert served.get(f"{SECTION}/prediction", fields={"flow": flow}).status == 400
    assert served.get("/api/v1/sections/nobody").status == 404
    assert urllib3.request("DELETE", served.url + SECTION, headers=WRITER).status == 405
    assert served.get("/api/v1/sections", headers={"Host": "elsewhere.invalid"}).status == 403


def test_the_live_page_shows_the_fleet_and_its_history(site, served):
    (alert, *_) = served.get("/api/v1/alerts").json()
    done = run_cli("acknowledge", site.config(), alert["id"], "--note", NOTE)
    assert done.returncode == 0, done.stderr
    wait_for(lambda: served.get("/api/v1/declarations").json(), "the acknowledgement")
    for width in (1366, 375):
        with opened(served.url + "/", width) as page:
            assert set(page.locator(".fleet tbody th").all_inner_texts()) == {HOSTILE_ID, "s1"}
            assert page.locator(".fleet .critical").count() == 2
            assert page.locator(".plot").count() >= 12
            page.locator(".timeline").first.scroll_into_view_if_needed()
            page.wait_for_selector("canvas")
    with opened(f"{served.url}/?section={quote(HOSTILE_ID, safe='')}") as page:
        assert page.locator("section").count() == 1
        assert NOTE in page.locator("section").inner_text()


def test_a_token_guards_all_but_the_health_checks(site):
    site.tables["http"]["token"] = "s3cr3t"
    worker = site.start()
    wait_for(lambda: worker.get("/readyz").status == 200, "readiness")
    for headers, status in (
        ({}, 401),
        ({"Authorization": "Bearer wrong"}, 401),
        ({"Authorization": "Bearer s3cr3t"}, 200),
        (urllib3.make_headers(basic_auth="anyone:s3cr3t"), 200),
    ):
        for path in ("/metrics", "/openapi.json"):
            assert worker.get(path, headers=headers).status == status
    assert (worker.get("/").status, worker.get("/healthz").status) == (401, 200)
    worker.stop()
    assert "s3cr3t" not in worker.log.read_text()
