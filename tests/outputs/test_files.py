import csv

import msgspec
import numpy as np
import pytest

from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.results import Estimate, Results
from pipedrift.outputs.files import CsvSink, read_estimates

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
