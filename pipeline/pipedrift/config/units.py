"""Units as engineers type them.

A general unit library does not know gauge from absolute, head from length, or standard from
actual volume, and those are the mistakes that matter here.
"""

import math
import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Literal, TypeVar

from pipedrift.notation.text import three_digits

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Numbers = TypeVar("Numbers", float, "NDArray[np.float64]")

Kind = Literal[
    "length",
    "pressure",
    "head",
    "volume flow",
    "mass flow",
    "standard flow",
    "temperature",
    "density",
    "kinematic viscosity",
    "dynamic viscosity",
    "duration",
    "velocity",
    "acceleration",
    "fraction",
    "molar mass",
    "volume",
    "mass",
    "standard volume",
]

_FOOT, _INCH, _POUND = 0.3048, 0.0254, 0.45359237
_GALLON = 231 * _INCH**3
_BARREL = 42 * _GALLON
_IMPERIAL_GALLON = 4.54609e-3
_ACRE_FOOT = 43560 * _FOOT**3
_HOUR, _DAY = 3600.0, 86400.0
_PSI = _POUND * 9.80665 / _INCH**2
_WATER_AT_60_F = 999.016  # kg/m³, to which specific and API gravity refer


@dataclass(frozen=True, slots=True)
class Unit:
    """SI value = value × scale + offset, or the reciprocal of that. Convert with the methods."""

    symbol: str
    kind: Kind
    scale: float
    offset: float = 0.0
    absolute: bool = False  # a pressure is gauge unless its unit says otherwise
    base_temperature: float | None = None  # of a standard volume at 101.325 kPa, in K
    reciprocal: bool = False  # API gravity falls as the density rises
    above_datum: bool = False  # a head that includes the elevation of its gauge

    def to_si(self, value: Numbers) -> Numbers:
        """A number or an array in this unit, in SI."""
        linear = value * self.scale + self.offset
        return _reciprocal(linear) if self.reciprocal else linear

    def from_si(self, value: Numbers) -> Numbers:
        """A number or an array in SI, in this unit."""
        return ((_reciprocal(value) if self.reciprocal else value) - self.offset) / self.scale

    def span_to_si(self, span: float, near: float) -> float:
        """A small difference in this unit, such as a deadband, at the SI value `near`."""
        return span * self.scale * (near * near if self.reciprocal else 1.0)

    def text(self, value: float) -> str:
        """An SI value in this unit, to three digits."""
        return f"{three_digits(self.from_si(value))} {self.symbol}"


def _reciprocal(value: Numbers) -> Numbers:
    """Zero gives a huge number, which no sensor's range admits, in place of an exception."""
    return 1 / (value + (value == 0) * 1e-300)


@dataclass(frozen=True, slots=True)
class Quantity:
    """A number with the unit that it was written in."""

    number: float
    unit: Unit

    @property
    def si(self) -> float:
        return self.unit.to_si(self.number)

    def __str__(self) -> str:
        return f"{self.number:g} {self.unit.symbol}"


_SCALES: dict[Kind, dict[str, float]] = {
    "length": {
        "m meter meters metre metres": 1.0,
        "km": 1e3,
        "cm": 1e-2,
        "mm": 1e-3,
        "um": 1e-6,
        'in inch inches "': _INCH,
        "ft foot feet": _FOOT,
        "mi mile miles": 5280 * _FOOT,
    },
    "pressure": {
        "bar": 1e5,
        "Pa": 1.0,
        "kPa": 1e3,
        "MPa": 1e6,
        "psi lbf/in2 lb/in2": _PSI,
        "kgf/cm2 kg/cm2": 98066.5,
        "at": 98066.5,
        "atm": 101325.0,
        "mbar hPa": 100.0,
        "mH2O mWC mWS": 9806.65,
        "ftH2O ftWC": 9806.65 * _FOOT,
        "mmH2O mmWC mmWS": 9.80665,
        "cmH2O": 98.0665,
        "inH2O inWC": 9806.65 * _INCH,
        "mmHg": 133.322387415,
        "inHg": 133.322387415 * 25.4,
    },
    "head": {"m mhead mofhead metres meters": 1.0, "ft fthead ftofhead feet": _FOOT},
    "volume flow": {
        "m3/h cmh": 1 / _HOUR,
        "m3/s": 1.0,
        "m3/min": 1 / 60,
        "m3/d": 1 / _DAY,
        "L/s lps": 1e-3,
        "L/min lpm": 1e-3 / 60,
        "L/h": 1e-3 / _HOUR,
        "mL/s cm3/s": 1e-6,
        "ML/d MLD": 1e3 / _DAY,
        "gpm gal/min usgpm": _GALLON / 60,
        "MGD": 1e6 * _GALLON / _DAY,
        "bbl/d bpd": _BARREL / _DAY,
        "bbl/h bph": _BARREL / _HOUR,
        "ft3/s cfs": _FOOT**3,
        "ft3/min cfm": _FOOT**3 / 60,
        "gal/h gph": _GALLON / _HOUR,
        "gal/d gpd": _GALLON / _DAY,
        "igpm ukgpm impgpm": _IMPERIAL_GALLON / 60,
        "IMGD MIGD": 1e6 * _IMPERIAL_GALLON / _DAY,
        "kbpd kbbl/d kb/d kbd": 1e3 * _BARREL / _DAY,
        "bbl/min bpm": _BARREL / 60,
        "kL/h": 1 / _HOUR,
        "kL/d": 1 / _DAY,
        "acre-ft/d AFD": _ACRE_FOOT / _DAY,
    },
    "mass flow": {
        "kg/s": 1.0,
        "kg/h": 1 / _HOUR,
        "t/h": 1e3 / _HOUR,
        "t/d": 1e3 / _DAY,
        "lb/h": _POUND / _HOUR,
        "kg/min": 1 / 60,
        "lb/s": _POUND,
        "klb/h": 1e3 * _POUND / _HOUR,
    },
    "density": {
        "kg/m3": 1.0,
        "g/cm3 kg/L t/m3 g/mL g/cc": 1e3,
        "lb/ft3": _POUND / _FOOT**3,
        "lb/gal ppg": _POUND / _GALLON,
        "SG specific_gravity relative_density": _WATER_AT_60_F,
    },
    "kinematic viscosity": {"cSt mm2/s": 1e-6, "m2/s": 1.0, "St": 1e-4},
    "dynamic viscosity": {"cP mPa.s": 1e-3, "Pa.s": 1.0, "uPa.s": 1e-6},
    "duration": {
        "s sec second seconds": 1.0,
        "min minute minutes": 60.0,
        "h hr hour hours": _HOUR,
        "d day days": _DAY,
        "ms": 1e-3,
    },
    "velocity": {"m/s": 1.0, "ft/s": _FOOT},
    "acceleration": {"m/s2": 1.0, "ft/s2": _FOOT},
    "fraction": {"%": 0.01, "mol% %mol mole%": 0.01, "ppm ppmw wppm ppmv": 1e-6},
    "molar mass": {"g/mol kg/kmol": 1e-3, "kg/mol": 1.0},
    "volume": {
        "m3": 1.0,
        "L liter liters litre litres": 1e-3,
        "kL": 1.0,
        "ML": 1e3,
        "gal usgal gallon gallons": _GALLON,
        "kgal": 1e3 * _GALLON,
        "igal ukgal impgal": _IMPERIAL_GALLON,
        "bbl barrel barrels": _BARREL,
        "kbbl": 1e3 * _BARREL,
        "ft3 cf": _FOOT**3,
        "acre-ft": _ACRE_FOOT,
    },
    "mass": {"kg": 1.0, "t tonne tonnes": 1e3, "lb lbs": _POUND, "klb": 1e3 * _POUND},
}
_TEMPERATURES = {
    "degC °C C celsius": (1.0, 273.15),
    "degF °F F fahrenheit": (5 / 9, 459.67 * 5 / 9),
    "K kelvin": (1.0, 0.0),
}
_API_GRAVITY = Unit(
    "°API",
    "density",
    1 / (141.5 * _WATER_AT_60_F),
    131.5 / (141.5 * _WATER_AT_60_F),
    reciprocal=True,
)
_0_C, _15_C, _60_F = 273.15, 288.15, (60 + 459.67) * 5 / 9
# In the gas trade M is a thousand and MM a million of cubic feet.
_STANDARD: dict[Kind, dict[str, tuple[float, float]]] = {
    "standard flow": {
        "Sm3/h scmh": (1 / _HOUR, _15_C),
        "Sm3/s": (1.0, _15_C),
        "Sm3/d scmd": (1 / _DAY, _15_C),
        "kSm3/h": (1e3 / _HOUR, _15_C),
        "kSm3/d": (1e3 / _DAY, _15_C),
        "MMSCMD": (1e6 / _DAY, _15_C),
        "Nm3/h": (1 / _HOUR, _0_C),
        "Nm3/s": (1.0, _0_C),
        "Nm3/d": (1 / _DAY, _0_C),
        "kNm3/h": (1e3 / _HOUR, _0_C),
        "MMscfd MMscf/d": (1e6 * _FOOT**3 / _DAY, _60_F),
        "Mscfd Mscf/d kscfd": (1e3 * _FOOT**3 / _DAY, _60_F),
        "Mscfh Mscf/h kscfh": (1e3 * _FOOT**3 / _HOUR, _60_F),
        "scfd scf/d": (_FOOT**3 / _DAY, _60_F),
        "scfh scf/h": (_FOOT**3 / _HOUR, _60_F),
        "scfm scf/min": (_FOOT**3 / 60, _60_F),
    },
    "standard volume": {
        "Sm3 scm": (1.0, _15_C),
        "kSm3": (1e3, _15_C),
        "Nm3": (1.0, _0_C),
        "kNm3": (1e3, _0_C),
        "scf": (_FOOT**3, _60_F),
        "Mscf kscf": (1e3 * _FOOT**3, _60_F),
        "MMscf": (1e6 * _FOOT**3, _60_F),
    },
}
# Where only letter case distinguishes milli from mega, a factor of 1e9 must not be guessed.
_MILLI_FOR_MEGA = re.compile(r"\s*(mPa(?![\s.·*]*s)|mL\s*/\s*d|M[Ll]\s*/\s*s|m[Ll]\s*$)")
_NUMBER_AND_UNIT = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.S)


def _key(spelling: str) -> str:
    text = unicodedata.normalize("NFKC", spelling.replace("º", "°")).lower().replace("μ", "u")
    text = re.sub(r"[\s.·*^()\[\]_]", "", text)
    text = re.sub(r"(?<=[3l])(h|s|d|min)[-−]1$", r"/\1", text)  # m3 h-1
    return re.sub(r"/(hr|hour|day|sec|second)$", lambda match: "/" + match[1][0], text)


def _index() -> dict[Kind, dict[str, Unit]]:
    known: dict[Kind, dict[str, Unit]] = {}

    def add(unit: Unit, spellings: list[str]) -> None:
        known.setdefault(unit.kind, {}).update({_key(name): unit for name in spellings})

    for kind, scales in _SCALES.items():
        for spellings, scale in scales.items():
            names = spellings.split()
            unit = Unit(names[0], kind, scale)
            add(unit, names)
            if kind == "pressure":
                add(unit, [name + end for name in names for end in ("g", "gauge")])
                absolute = replace(unit, symbol=f"{unit.symbol}(a)", absolute=True)
                add(absolute, [name + end for name in names for end in ("a", "abs")])
    for spellings, (scale, offset) in _TEMPERATURES.items():
        add(Unit(spellings.split()[0], "temperature", scale, offset), spellings.split())
    add(Unit("mAOD", "head", 1.0, above_datum=True), ["mAOD", "mOD", "mASL", "mAHD", "mNN", "mNHN"])
    add(Unit("ftAOD", "head", _FOOT, above_datum=True), ["ftAOD", "ftASL", "ftMSL"])
    add(_API_GRAVITY, ["°API", "API", "degAPI", "API gravity"])
    for kind, standards in _STANDARD.items():
        for spellings, (scale, base) in standards.items():
            add(Unit(spellings.split()[0], kind, scale, base_temperature=base), spellings.split())
    return known


_UNITS = _index()


@lru_cache(maxsize=4096)
def find_unit(spelling: str, *kinds: Kind) -> Unit | None:
    """The unit of that spelling among `kinds` (all kinds if none is given), or None."""
    if _MILLI_FOR_MEGA.match(spelling):
        return None
    key = _key(spelling)
    if key == "at" and not kinds:  # a word, unless a pressure's unit is expected
        return None
    return next((_UNITS[kind][key] for kind in kinds or _UNITS if key in _UNITS[kind]), None)


def parse_unit(spelling: str, *kinds: Kind) -> Unit:
    """The unit of that spelling. Raises ValueError, listing the valid units."""
    if unit := find_unit(spelling, *kinds):
        return unit
    symbols = (unit.symbol for kind in kinds for unit in _UNITS[kind].values() if not unit.absolute)
    known = ", ".join(dict.fromkeys(symbols))
    if other := find_unit(spelling):
        raise ValueError(f"{spelling!r} is a unit of {other.kind}, not {kinds[0]}; use {known}")
    # No nearest spelling is offered: one letter is often a factor of a thousand.
    raise ValueError(f"{spelling!r} is not a known unit of {kinds[0]}; use {known}")


def parse_quantity(text: object, *kinds: Kind) -> Quantity:
    """Read `"98 km"`. Raises ValueError, showing the right form."""
    return _parse_quantity(text if type(text) is str else str(text), kinds)


def parse_positive(text: object, *kinds: Kind) -> Quantity:
    """As `parse_quantity`, for a number that must be above zero."""
    if (quantity := parse_quantity(text, *kinds)).number <= 0:
        raise ValueError("must be above zero")
    return quantity


@lru_cache(maxsize=4096)
def _parse_quantity(text: str, kinds: tuple[Kind, ...]) -> Quantity:
    match = _NUMBER_AND_UNIT.fullmatch(text.replace("−", "-").strip())
    if match and (unit := find_unit(match[2], *kinds)) and math.isfinite(float(match[1])):
        return Quantity(float(match[1]), unit)
    symbol = next(iter(_UNITS[kinds[0]].values())).symbol
    if not match or not math.isfinite(float(match[1])):
        raise ValueError(f'expected a number and a unit, as in "12 {symbol}", not {text!r}')
    if not match[2]:
        raise ValueError(f'{text} needs a unit, as in "{match[1]} {symbol}"')
    if re.match(r"[,.']?\d", match[2]):
        raise ValueError(f"write {text!r} with a decimal point and no thousands marks")
    return Quantity(float(match[1]), parse_unit(match[2], *kinds))
