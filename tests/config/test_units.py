import numpy as np
import pytest
from scipy import constants as c

from pipedrift.config.units import parse_quantity, parse_unit


@pytest.mark.parametrize(
    ("text", "si"),
    [
        ("2 bar", 2e5),
        ("2barg", 2e5),
        ("2 kPa", 2e3),
        ("2 MPa", 2e6),
        ("2 PSIG", 2 * c.psi),
        ("2 kgf/cm²", 2 * c.kgf * 1e4),
        ("2 m3/h", 2 / c.hour),
        ("2 m³/s", 2),
        ("2 L/s", 2 * c.liter),
        ("2 ML/d", 2e3 / c.day),
        ("2 gpm", 2 * c.gallon / 60),
        ("2 MGD", 2e6 * c.gallon / c.day),
        ("2 bbl/d", 2 * c.bbl / c.day),
        ("2 t/h", 2e3 / c.hour),
        ("2 Sm3/h", 2 / c.hour),
        ("−2 °C", c.convert_temperature(-2, "C", "K")),
        ("2 ºF", c.convert_temperature(2, "F", "K")),
        ("2 cSt", 2e-6),
        ("2 mPa·s", 2e-3),
        ("2 inches", 2 * c.inch),
        ("2 feet", 2 * c.foot),
        ("2\u00a0miles", 2 * c.mile),
        ("2e1 µm", 2e-5),
        ("2 mmH2O", 2 * c.g),
        ("2 mmHg", 2 * c.mmHg),
        ("2 igpm", 2 * c.gallon_imp / 60),
        ("2 kbpd", 2e3 * c.bbl / c.day),
        ("2 MSCFD", 2e3 * c.foot**3 / c.day),
        ("2 MMSCF", 2e6 * c.foot**3),
        ("2 m3 h-1", 2 / c.hour),
        ("2 ML", 2e3),
        ("2 lb", 2 * c.pound),
        ("2 ppm", 2e-6),
    ],
)
def test_quantities_as_engineers_type_them(text, si):
    kinds = ("length", "pressure", "volume flow", "mass flow", "standard flow", "temperature")
    kinds += (
        "kinematic viscosity",
        "dynamic viscosity",
        "volume",
        "mass",
        "standard volume",
        "fraction",
    )
    assert parse_quantity(text, *kinds).si == pytest.approx(si)


def test_a_pressure_is_gauge_unless_it_says_otherwise():
    units = ("bar", "barg", "psig", "kPa", "bara", "psia", "kPa(a)", "bar abs")
    found = [parse_quantity(f"1 {unit}", "pressure").unit.absolute for unit in units]
    assert found == [False] * 4 + [True] * 4


@pytest.mark.parametrize(
    ("text", "mend"),
    [
        (12, "needs a unit"),
        ("1,196 bar", "decimal point"),
        ("3 m3/h", "unit of volume flow, not pressure"),
        ("3 mPa", "not a known unit"),
        ("3 baar", "not a known unit of pressure; use bar, Pa"),
        ("1e999 bar", "expected a number"),
    ],
)
def test_a_doubtful_quantity_is_refused_with_the_mend(text, mend):
    with pytest.raises(ValueError, match=mend):
        parse_quantity(text, "pressure")


def test_api_gravity_is_a_density_by_its_definition():
    api, gravity = parse_unit("°API", "density"), parse_unit("specific gravity", "density")
    degrees = np.array([10.0, 35.0, 70.0])
    assert gravity.from_si(api.to_si(degrees)) == pytest.approx(141.5 / (degrees + 131.5))
    assert api.to_si(10.0) == pytest.approx(999.016)
    assert api.from_si(api.to_si(degrees)) == pytest.approx(degrees)
    step = api.to_si(34.95) - api.to_si(35.05)
    assert api.span_to_si(0.1, api.to_si(35.0)) == pytest.approx(step, rel=1e-4)


@pytest.mark.parametrize("spelling", ["mbpd", "mL/d", "gpw", "Mm3/d"])
def test_no_unit_is_offered_for_its_spelling(spelling):
    with pytest.raises(ValueError, match="is not a known unit of volume flow; use m3/h, "):
        parse_unit(spelling, "volume flow")
