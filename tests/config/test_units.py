import pytest
from scipy import constants as c

from pipedrift.config.units import parse_quantity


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
    ],
)
def test_quantities_as_engineers_type_them(text, si):
    kinds = ("length", "pressure", "volume flow", "mass flow", "standard flow", "temperature")
    kinds += ("kinematic viscosity", "dynamic viscosity")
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
