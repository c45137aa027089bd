"""The table of `fit`."""

import numpy as np
import pytest

from pipedrift import load_settings
from pipedrift.errors import InputError
from pipedrift.inputs.files import read_points
from pipedrift.inputs.intake import Intake
from pipedrift.offline.simulation.line import TAGS, Line
from tests.support.exports import csv_text

POINTS = np.array([[3.1 + q**2 / 3e5, 2.95, q, q + 2, 11.5] for q in (600, 800, 950, 1300)]).round(
    3
)
ROWS = POINTS.tolist()
MEAN, SPREAD = POINTS.mean(axis=0), POINTS.std(axis=0, ddof=1)


@pytest.fixture
def points(tmp_path):
    def points(rows, intake=None, **options):
        (tmp_path / "points.csv").write_text(csv_text(rows))
        settings = load_settings({"section": [Line().section_table()], "input": options})
        found = read_points(tmp_path / "points.csv", settings, intake or Intake())
        return np.transpose([found[tag] for tag in TAGS]).tolist()

    return points


@pytest.mark.parametrize(
    "below",
    [
        [[*MEAN.round(2), "Mean"]],
        [[], [*(MEAN * 1.01), "Average:"], [*SPREAD, "Std. dev"]],
        [MEAN.round(2)],
        [MEAN, SPREAD.round(3)],
        [POINTS.min(axis=0), POINTS.max(axis=0), MEAN],
        [[], POINTS.sum(axis=0)],
        [["Mittelwert"], MEAN.round(1)],
    ],
)
def test_rows_that_sum_up_the_points_are_no_points(points, below):
    assert (
        points([[*TAGS, "Run"], *([*row, ""] for row in ROWS), *below], intake := Intake()) == ROWS
    )
    assert "sums up other rows" in intake.notes[0]


def test_points_that_only_resemble_a_summary_are_kept(points):
    assert points([[*TAGS, "Kind"], *([*row, "mean"] for row in ROWS)]) == ROWS
    assert points([TAGS, *[ROWS[0]] * 4]) == [ROWS[0]] * 4
    assert points([TAGS, *ROWS, ROWS[1]]) == [*ROWS, ROWS[1]]


def test_a_second_header_and_a_site_are_heeded(points):
    assert points([TAGS, *ROWS[:2], TAGS[::-1], *(row[::-1] for row in ROWS[2:])]) == ROWS
    rows = [[*TAGS, "Site"], *([*row, site] for site in "AB" for row in ROWS)]
    with pytest.raises(InputError, match=r"input\.where"):
        points(rows)
    assert points(rows, where={"Site": "B"}) == ROWS
