from dataclasses import replace

import numpy as np
import pytest
from fluids.friction import Clamond

from pipedrift import load_settings
from pipedrift.config.units import parse_quantity
from pipedrift.engine.identification.prediction import Curve, predict
from pipedrift.hydraulics.pipe import Pipe
from pipedrift.offline.simulation.gas_line import GasLine
from pipedrift.offline.simulation.line import START_MS, Leak, Line, as_readings
from pipedrift.offline.simulation.oil_line import OilLine
from tests.support.gas import pressure_along
from tests.support.records import day_of, fired, run_engine, run_line

MOLAR_MASS, GAS_CONSTANT = 0.0174, 8.314462618


def run(section, units, table, seconds, noise):
    """`table` has a row for each role in `units`, and a column every `seconds`."""
    sensors = {role: {"tag": role, "unit": unit} for role, unit in units.items()}
    settings = load_settings({"section": [section | {"id": "line", "sensors": sensors}]})
    table = table * (1 + noise * np.random.default_rng(0).standard_normal(table.shape))
    time = START_MS + seconds * 1000 * np.arange(table.shape[1])
    return settings.section[0], run_engine(settings, as_readings(time, table))


@pytest.mark.parametrize(
    ("rise", "unit", "per_kg_s"),
    [
        (0, "kg/s", 1.0),
        (700, "Sm3/h", 3600 * GAS_CONSTANT * 288.15 / (101325 * MOLAR_MASS)),
        (-700, "t/h", 3.6),
    ],
)
def test_a_gas_lines_friction_is_recovered_within_half_a_per_cent(rise, unit, per_kg_s):
    pipe, speed_squared = Pipe(90e3, 0.5, rise), 0.88 * GAS_CONSTANT * 283.15 / MOLAR_MASS

    def friction(flow):
        return Clamond(flow / pipe.area * 0.5 / 1.15e-5, 3e-5 / 0.5)

    def outlet(inlet, flow):
        return pressure_along(inlet, flow, friction(flow), speed_squared, pipe)(90e3)

    states = [(70e5, 60), (64e5, 35), (72e5, 72), (66e5, 48)] * 3
    rows = [(p / 1e5, outlet(p, q) / 1e5, q * per_kg_s, q * per_kg_s, 10) for p, q in states]
    section = {
        "length": "90 km",
        "diameter": "500 mm",
        "outlet_elevation": f"{rise} m",
        "fluid": "gas",
        "gas": {"molar_mass": "17.4 g/mol", "compressibility": 0.88, "viscosity": "11.5 µPa.s"},
        "reference_flow": "55 kg/s",
    }
    units = {"inlet_pressure": "bara", "outlet_pressure": "bara"}
    units |= {"inlet_flow": unit, "outlet_flow": unit, "temperature": "degC"}
    section, results = run(section, units, np.repeat(np.transpose(rows), 720, axis=1), 60, 3e-4)
    last, sample = results.estimates[-1], results.samples[-1]
    assert (last.status, results.alerts) == ("ok", [])
    assert last.friction_factor == pytest.approx(friction(55), rel=0.005)
    assert sample.implied_flow_m3s * sample.density_kgm3 == pytest.approx(48, rel=0.005)
    asked = {"flow": parse_quantity("65 kg/s", "mass flow")}
    asked["inlet_pressure"] = parse_quantity("68 bara", "pressure")
    drop = predict(Curve.of(section, last), **asked).pressure_drop_pa
    assert drop == pytest.approx(68e5 - outlet(68e5, 65), rel=0.005)


def oil_line():
    """Batches 30 % apart in viscosity take a day and a half to pass, over a 300 m climb."""
    pipe, step = Pipe(120e3, 0.5, 300), 120
    day = np.arange(0, 16 * 86400, step) / 86400
    speed = np.array([1.0, 0.8, 1.15])[(day // 0.7).astype(int) % 3]
    pumped = np.cumsum(speed) * step
    # The batch at each kilometre is the one that entered that much pumping earlier.
    heavy = ((pumped[:, None] - np.arange(500, 120e3, 1000)).clip(0) // 260e3) % 2 == 1
    density, viscosity = np.where(heavy, 885.0, 850.0), np.where(heavy, 13e-6, 10e-6)
    reynolds, index = np.unique(speed[:, None] * 0.5 / viscosity, return_inverse=True)
    friction = np.array([Clamond(each, 1e-4) for each in reynolds])[index].reshape(heavy.shape)
    drop = (density * (friction * 2000 * speed[:, None] ** 2 / 2 + 9.80665 * 2.5)).sum(axis=1)
    entering = (pumped // 260e3) % 2 == 1
    properties = np.where(entering, [[885.0], [13.0]], [[850.0], [10.0]])
    return np.array([4 + drop / 1e5, np.full(len(day), 4.0), speed * pipe.area, *properties])


OIL = {"length": "120 km", "diameter": "500 mm", "outlet_elevation": "300 m", "fluid": "liquid"}
OIL_UNITS = {"inlet_pressure": "bar", "outlet_pressure": "bar", "inlet_flow": "m3/s"}


def test_a_new_batch_of_oil_is_not_read_as_drift():
    units = OIL_UNITS | {"density": "kg/m3", "viscosity": "cSt"}
    _, results = run(OIL, units, oil_line(), 120, 3e-4)
    last = results.estimates[-1]
    assert (last.status, results.alerts) == ("ok", [])
    assert last.friction_factor == pytest.approx(Clamond(last.reynolds, 1e-4), rel=0.005)
    assert max(abs(e.resistance_change or 0) for e in results.estimates) < 0.01


def test_an_oils_viscosity_follows_its_temperature():
    kelvin = 288 + 8 * np.sin(np.arange(7200) / 900)
    viscosity = 10**10 ** (9.2 - 3.7 * np.log10([*kelvin, 283.15, 313.15])) - 0.7
    loss = [Clamond(0.5e6 / each, 1e-4) * 240e3 * 860 / 2 for each in viscosity[:-2]]
    curve = [
        {"temperature": f"{celsius} degC", "viscosity": f"{each} cSt"}
        for celsius, each in zip((10, 40), viscosity[-2:], strict=True)
    ]
    table = np.broadcast_arrays(4 + np.array(loss) / 1e5, 4, np.pi / 16, kelvin, 860)
    units = OIL_UNITS | {"temperature": "K", "density": "kg/m3"}
    level = OIL | {"outlet_elevation": "0 m", "viscosity_curve": curve}
    _, results = run(level, units, np.array(table), 120, 1e-4)
    last = results.estimates[-1]
    assert (last.status, results.alerts) == ("ok", [])
    assert last.friction_factor == pytest.approx(Clamond(last.reynolds, 1e-4), rel=0.005)


def assert_holds(line, results, tolerance=0.01):
    last, truth = results.estimates[-1], line.friction_factor(line.days)
    assert last.status == "ok"
    assert last.friction_factor == pytest.approx(truth, rel=tolerance)
    assert last.friction_factor_low < truth < last.friction_factor_high
    assert last.deposit_low_m <= line.deposit_on(line.days) <= last.deposit_high_m


def test_a_gas_line_that_is_never_steady_gives_samples_and_shows_a_leak():
    blend = ((2, 0), (2.2, 0.1))
    line = GasLine(days=8, daily_swing=0.3, hydrogen=blend, leak=Leak(5.4, 6, 0.04, 30e3))
    results = run_line(line)
    assert_holds(line, results)
    assert sum(day_of(sample) <= 5 for sample in results.samples) > 0.95 * 96 * 5
    (alert,) = fired(results)
    assert alert.kind == "flow_imbalance"
    assert 0 < day_of(alert) - line.leak.start_day < 2 / 24


def test_the_grounds_season_is_neither_fouling_nor_a_cleaning_but_wax_is_told():
    line = OilLine(days=60, interval=900, ground_temperature=278.0)
    results = run_line(line)
    assert_holds(line, results)
    assert results.alerts == []
    waxing = replace(line, deposit=((20, 0), (60, 0.003)))
    (alert,) = fired(results := run_line(waxing))
    assert_holds(waxing, results)
    assert alert.kind == "resistance_drift"
    assert 1.02 < waxing.friction_factor(day_of(alert)) / waxing.friction_factor(0) < 1.045


def test_a_layer_in_twin_mains_and_a_narrow_reach_is_found_whichever_way_they_flow():
    reaches = ((20e3, 0.4, 2), (10e3, 0.5, 1))
    line = Line(
        days=12, interval=300, reaches=reaches, reversals=0.4, roughness=2e-5, fittings=1.02
    )
    results = run_line(line)
    assert_holds(line, results)
    assert results.alerts == []
    assert min(sample.inlet_flow_m3s for sample in results.samples) < 0
    assert results.estimates[-1].deposit_high_m < 0.012
