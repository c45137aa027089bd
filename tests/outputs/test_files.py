import csv

import msgspec
import numpy as np
import pytest

from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.results import Estimate, Results
from pipedrift.errors import PipedriftError
from pipedrift.outputs.files import CsvSink, read_estimates
from tests.support.spreadsheet import open_in_spreadsheet

CONTRACT = {
    "samples": "time section inlet_flow_m3s outlet_flow_m3s pressure_loss_pa reynolds "
    "friction_factor",
    "estimates": "time section status samples reynolds friction_factor friction_factor_low "
    "friction_factor_high k k_low k_high roughness_m roughness_low_m roughness_high_m deposit_m "
    "deposit_low_m deposit_high_m separable resistance_change pressure_offset_pa rmse",
    "alerts": "time section kind state severity id message position_m",
}


def written(folder, results):
    sink = CsvSink(folder)
    sink.write(results)
    sink.close()


def test_the_files_always_begin_with_their_columns(tmp_path):
    written(tmp_path, Results())
    for name, columns in CONTRACT.items():
        header = (tmp_path / f"{name}.csv").read_text().strip().split(",")
        assert header[: len(columns.split())] == columns.split()


@pytest.mark.parametrize(
    "name", ["=1+1", "@SUM(A1)", "-2", " +x", "a;=1", "'=1", 'a,"b"', "[null],[λ]"]
)
def test_text_stays_text_in_a_spreadsheet_and_is_read_back(tmp_path, name):
    estimate = Estimate(time=1000, section=name, status="ok", samples=1, k=-1.5)
    written(tmp_path, Results(estimates=[msgspec.structs.replace(estimate, rmse=float("nan"))]))
    with (tmp_path / "estimates.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert not any(part.strip()[:1] in "=+-@" for part in row["section"].split(";"))
    assert (row["time"], row["k"]) == ("1970-01-01T00:00:01Z", "-1.5")
    assert (row["separable"], row["rmse"], row["deposit_m"]) == ("false", "", "")
    assert read_estimates(tmp_path / "estimates.csv") == [estimate]


def test_numbers_are_written_to_the_last_bit(tmp_path):
    random = np.random.default_rng(0)
    values = random.standard_normal(500) * 10.0 ** random.integers(-30, 30, 500)
    rows = [Estimate(time=0, section="s", status="ok", samples=1, k=each) for each in values]
    written(tmp_path, Results(estimates=rows))
    with (tmp_path / "estimates.csv").open() as file:
        assert [float(row["k"]) for row in csv.DictReader(file)] == values.tolist()


def test_the_cycles_file_holds_the_rows_that_stand(tmp_path):
    def cycle(start, state):
        return Cycle(time=9000, section="s", start_time=start, state=state)

    sink = CsvSink(tmp_path)
    sink.write(Results(cycles=[cycle(0, "closed"), cycle(5000, "open")]))
    sink.write(Results(cycles=[cycle(5000, "withdrawn"), cycle(0, "open")]))
    sink.close()
    with (tmp_path / "cycles.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert (row["start_time"], row["state"], row["end_time"]) == (
        "1970-01-01T00:00:00Z",
        "open",
        "",
    )


def test_a_file_that_is_open_in_a_spreadsheet_is_named_before_the_run(tmp_path):
    written(tmp_path, Results())
    with (
        open_in_spreadsheet(tmp_path / "alerts.csv"),
        pytest.raises(PipedriftError, match=r"alerts\.csv is open in another program"),
    ):
        CsvSink(tmp_path)


@pytest.mark.parametrize(
    ("also_open", "kept"),
    [("other.csv", "estimates.pending.csv"), ("estimates.pending.csv", ".estimates.csv.part")],
)
def test_a_file_that_is_opened_during_the_run_loses_no_result(tmp_path, caplog, also_open, kept):
    estimate = Estimate(time=1000, section="s", status="ok", samples=1)
    written(tmp_path, Results())
    sink, path = CsvSink(tmp_path), tmp_path / "estimates.csv"
    sink.write(Results(estimates=[estimate], cycles=[Cycle(time=9, section="s", start_time=0)]))
    with open_in_spreadsheet(path, tmp_path / also_open):
        sink.close()
    assert (read_estimates(path), read_estimates(tmp_path / kept)) == ([], [estimate])
    assert len((tmp_path / "cycles.csv").read_text().splitlines()) == 2
    assert f"{path} is open in another program" in caplog.text
    assert f"the new one is {tmp_path / kept}" in caplog.text

    written(tmp_path, Results())
    assert not (tmp_path / kept).exists()
