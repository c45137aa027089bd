"""What the report says of a plan."""

import pytest

from pipedrift import __version__, replay
from tests.support.browser import opened
from tests.support.chain import TABLES, frame_of


@pytest.mark.parametrize("width", [1366, 390])
def test_a_line_is_ranked_once_and_states_what_its_plan_assumes(tmp_path, width):
    frame_of().to_csv(export := tmp_path / "a <b>.csv")
    found = replay(TABLES, export)
    assert "&lt;title&gt;" in found._repr_html_()
    (path := tmp_path / "report.html").write_text(found.report, "utf-8")
    with opened(path.as_uri(), width) as page:
        assert page.locator(".fleet tbody th").all_inner_texts() == ["feeder", "near", "far"]
        text = page.locator("[data-line=feeder]").text_content()
        assert "when the limit on deposit is reached" in text
        for said in ("Price of a kWh0.2", "Cost of a cleaning4,000", "Limit on deposit5 mm"):
            assert said in text
        assert "Mean cost a day" in text and "Hydraulic grade line" in text
        shares = page.locator("[data-label='Share of the excess']").all_text_contents()
        assert [float(each.split()[0]) for each in shares] == pytest.approx([0, 100], abs=5)
        made = f"pipedrift {__version__} from a <b>.csv, with readings from 2025-04-01"
        assert made in page.locator("footer").text_content()


def test_the_demo_charts_an_oils_temperature_and_a_gas_in_its_own_unit(demo):
    text = (demo[0] / "report.html").read_text("utf-8")
    assert "Temperature, degC" in text and "Flow, Sm3/h" in text
