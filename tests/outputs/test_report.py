from dataclasses import replace

import msgspec
import pytest

from pipedrift import load_settings
from pipedrift.engine.results import Results
from pipedrift.offline.simulation.line import Leak, Line
from pipedrift.report.page import ReportSink
from tests.support.browser import HOSTILE_ID, opened
from tests.support.records import P_IN, P_OUT, run_line

LINE = Line(days=4, interval=300)


@pytest.mark.parametrize("width", [1366, 375])
def test_the_demos_report_has_its_charts_at_laptop_and_phone_widths(demo, width):
    with opened((demo[0] / "report.html").as_uri(), width) as page:
        captions = " ".join(page.locator("figcaption").all_inner_texts()).lower()
        for subject in ("resistance", "roughness", "deposit", "friction", "flow", "pressure"):
            assert subject in captions
        assert page.locator("ul.alerts li").count() == 3
        assert page.locator("svg path.band").count() >= 4
        assert "NaN" not in page.content()


@pytest.mark.parametrize("width", [1366, 375])
def test_a_fleet_is_listed_worst_first_and_its_ids_stay_text(tmp_path, width):
    def swap(day, table):
        table[[P_IN, P_OUT]] = table[[P_OUT, P_IN]]

    imperial = {"id": "calm", "length": f"{30 / 1.609344} mi", "diameter": "23.622 in"}
    tables = [LINE.section_table(name) for name in (HOSTILE_ID, "swapped", "silent")]
    sink = ReportSink(
        load_settings({"section": [LINE.section_table() | imperial, *tables]}), tmp_path / "r.html"
    )
    sink.write(run_line(LINE, section=imperial))
    sink.write(run_line(replace(LINE, leak=Leak(3, 9, 0.05, 1e4)), section={"id": HOSTILE_ID}))
    sink.write(run_line(LINE, swap, {"id": "swapped"}))
    sink.close()
    with opened((tmp_path / "r.html").as_uri(), width) as page:
        names = page.locator(".fleet tbody th").all_inner_texts()
        assert names == [HOSTILE_ID, "swapped", "silent", "calm"]
        assert "18.6 mi, 23.622 in" in page.locator("h2").last.text_content()
        assert "swapped" in page.locator(".condition").nth(1).text_content()


def test_a_year_of_twenty_sections_stays_small(tmp_path):
    year, names = run_line(replace(LINE, days=365, interval=900)), [f"s{n}" for n in range(20)]
    settings = load_settings({"section": [LINE.section_table(name) for name in names]})
    sink = ReportSink(settings, tmp_path / "r.html")
    for name in names:
        tables = (year.windows, year.samples, year.estimates)
        sink.write(
            Results(*([msgspec.structs.replace(r, section=name) for r in t] for t in tables))
        )
    sink.close()
    assert len(year.estimates) > 25_000
    assert (tmp_path / "r.html").stat().st_size < 10e6
    with opened((tmp_path / "r.html").as_uri()) as page:
        assert page.locator("section").count() == 20
