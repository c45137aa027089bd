import re
from dataclasses import replace

import pytest

from pipedrift import load_settings
from pipedrift.engine.results import Results
from pipedrift.notation.times import DAY_MS, rfc3339
from pipedrift.offline.simulation.line import START_MS, Leak, Line
from pipedrift.report.sink import ReportSink
from tests.support.browser import HOSTILE_ID, opened
from tests.support.records import P_IN, P_OUT, run_line
from tests.support.results import renamed

LINE = Line(days=4, interval=300)
CLEANED = Line(days=40, interval=900, deposit=((0, 0.002), (25, 0.01), (25.01, 0.002), (40, 0.007)))
KEYS = {
    "window": "1 h",
    "energy_price": 0.2,
    "cleaning_cost": 600,
    "events": [{"kind": "cleaning", "time": rfc3339(START_MS + 25 * DAY_MS), "note": HOSTILE_ID}],
}


def write(path, tables, *results):
    sink = ReportSink(load_settings({"section": tables}), path)
    for each in results:
        sink.write(each)
    sink.close()
    return path


@pytest.fixture(scope="module")
def cleaned():
    return run_line(CLEANED, section=KEYS)


@pytest.fixture(scope="module")
def report(cleaned, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "r.html"
    return write(path, [CLEANED.section_table() | KEYS], cleaned).as_uri()


def days_shown(page):
    """The span of each chart, which must be one and the same."""
    (span,) = set(page.locator(".plot").evaluate_all("all => all.map(each => each.dataset.span)"))
    return [(float(each) * 1000 - START_MS) / DAY_MS for each in span.split(",")]


def point_at(page, day):
    area = page.locator(".u-over").first
    area.scroll_into_view_if_needed()
    box, (first, last) = area.bounding_box(), days_shown(page)
    page.mouse.move(
        box["x"] + box["width"] * (day - first) / (last - first), box["y"] + 40, steps=3
    )


@pytest.mark.parametrize("width", [1366, 375])
def test_charts_zoom_together_and_tell_their_values(report, width):
    with opened(report, width) as page:
        page.locator(".timeline").scroll_into_view_if_needed()
        page.wait_for_selector(".plot[data-span]")
        captions = " ".join(page.locator("figcaption").all_inner_texts()).lower()
        for subject in (
            "resistance",
            "cost",
            "roughness",
            "deposit",
            "friction",
            "flow",
            "pressure",
        ):
            assert subject in captions
        whole = days_shown(page)
        assert whole[0] < 1 and whole[1] >= 40

        point_at(page, 10)
        page.mouse.down()
        point_at(page, 30)
        page.mouse.up()
        assert days_shown(page) == pytest.approx([10, 30], abs=0.4)
        point_at(page, 20)
        readouts = page.locator("output").all_inner_texts()
        assert all(re.match(r"2025-04-2[01] ", each) for each in readouts)
        friction = float(re.search(r"estimate (\S+)", readouts[0])[1])
        assert friction == pytest.approx(CLEANED.friction_factor(20), rel=0.015)
        point_at(page, 25)
        assert HOSTILE_ID in page.locator(".tip").inner_text()

        page.locator(".u-over").first.dblclick()
        assert days_shown(page) == whole
        page.get_by_role("button", name="Week").click()
        page.get_by_role("button", name="Earlier").click()
        assert days_shown(page) == pytest.approx([29.5, 36.5], abs=0.1)


def test_a_section_is_led_by_its_state_its_cost_and_what_to_do(report):
    with opened(report) as page:
        sentence = page.locator(".condition").inner_text()
        found = re.fullmatch(
            r"The resistance is (\S+) % above .* costs \S+ a day.*; clean .*", sentence
        )
        # The clean level is the wall's at the start, to which the cleaning brings it back.
        truth = CLEANED.friction_factor(40) / CLEANED.friction_factor(0) - 1
        assert float(found[1]) == pytest.approx(100 * truth, abs=1)
        first, second = page.locator(".cycles tbody tr").all_inner_texts()
        assert "start of record" in first
        assert "declared" in second and HOSTILE_ID in second


def test_printing_draws_the_charts_that_were_never_scrolled_to(cleaned, tmp_path):
    names = [f"s{n}" for n in range(3)]
    tables = [CLEANED.section_table(name) | KEYS for name in names]
    path = write(tmp_path / "r.html", tables, *(renamed(cleaned, name) for name in names))
    with opened(path.as_uri()) as page:
        assert page.locator("canvas").count() < page.locator(".plot").count()
        page.pdf()
        assert page.locator("canvas").count() == page.locator(".plot").count()


def test_a_fleet_is_ranked_by_cost_with_its_troubles_on_top_and_its_ids_stay_text(
    cleaned, tmp_path
):
    def swap(day, table):
        table[[P_IN, P_OUT]] = table[[P_OUT, P_IN]]

    imperial = {"id": "narrowing", "length": f"{30 / 1.609344} mi", "diameter": "23.622 in"}
    tables = [LINE.section_table(name) for name in (HOSTILE_ID, "swapped", "silent")]
    path = write(
        tmp_path / "r.html",
        [*tables, LINE.section_table() | imperial, CLEANED.section_table() | KEYS],
        cleaned,
        run_line(replace(LINE, deposit=((1, 0.005), (4, 0.015))), section=imperial),
        run_line(replace(LINE, leak=Leak(3, 9, 0.05, 1e4)), section={"id": HOSTILE_ID}),
        run_line(LINE, swap, {"id": "swapped"}),
    )
    with opened(path.as_uri(), 375) as page:
        names = [name.strip() for name in page.locator(".fleet tbody th").all_text_contents()]
        assert names == ["main", "narrowing", HOSTILE_ID, "silent", "swapped"]
        assert page.locator(".trouble a").all_inner_texts() == [HOSTILE_ID, "swapped"]
        assert "18.6 mi, 23.622 in" in page.locator("h2").nth(1).text_content()
        assert "leak" in page.locator(".condition").nth(2).text_content()
        assert "swapped" in page.locator(".condition").last.text_content()


def test_the_report_does_not_depend_on_where_batches_are_cut(cleaned, tmp_path):
    tables = [CLEANED.section_table(f"s{n}") for n in range(60)]
    whole = renamed(cleaned, "s0")
    pieces = [
        Results(*(rows[n : n + 97] for rows in (whole.windows, whole.samples, whole.estimates)))
        for n in range(0, len(whole.windows), 97)
    ]
    at_once = write(tmp_path / "a.html", tables, whole).read_text()
    assert (
        write(tmp_path / "b.html", tables, *pieces, Results(cycles=whole.cycles)).read_text()
        == at_once
    )


def test_a_thousand_sections_draw_only_what_is_in_view(cleaned, tmp_path):
    names = [f"s{n:03}" for n in range(1000)]
    thin = Results(estimates=cleaned.estimates[::8], cycles=cleaned.cycles)
    tables = [CLEANED.section_table(name) for name in names]
    path = write(tmp_path / "r.html", tables, *(renamed(thin, name) for name in names))
    assert path.stat().st_size < 8e6
    with opened(path.as_uri()) as page:
        assert page.locator("canvas").count() == 0
        page.locator(".fleet a").last.click()
        page.wait_for_selector("section:last-of-type canvas")
        assert page.locator("canvas").count() < 20
