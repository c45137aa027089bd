"""The base of every configuration table, and field types that read `"98 km"` into SI."""

from functools import lru_cache
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    SecretStr,
    StringConstraints,
)

from pipedrift.config.units import Kind, parse_quantity

USUAL_BORES = (0.004, 15.0)  # m: from a laboratory's tube to the widest tunnels
USUAL_EFFICIENCIES = (0.2, 1.0)  # a small, worn pump far from its best point still has 20 %


class Table(BaseModel):
    """A TOML table. Defaults are given in SI."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True
    )


def _meant(text: str, kind: Kind, usual: tuple[float, float]) -> list[str]:
    """The quantities of a usual size that a number without a unit could mean."""
    try:
        number = float(text)
    except ValueError:
        return []
    spellings = [f"{number:g} {symbol}" for symbol in ("mm", "in", "m", "km")]
    if kind == "fraction":
        spellings = [f"{number:g} %", f"{100 * number:g} %"]
    return [f'"{each}"' for each in spellings if usual[0] <= _si(each, kind) <= usual[1]]


def _si(text: str, kind: Kind) -> float:
    return parse_quantity(text, kind).si


def _in_si(kind: Kind, usual: tuple[float, float] | None = None) -> BeforeValidator:
    """The `usual` range, of a length or a fraction, only serves to suggest a missing unit."""

    @lru_cache(maxsize=4096)  # a fleet repeats its diameters and windows
    def read(text: str) -> float:
        if usual and text[-1:].isdigit() and (meant := _meant(text, kind, usual)):
            raise ValueError(f"{text} needs a unit, as in {' or '.join(meant)}")
        return _si(text, kind)

    return BeforeValidator(lambda text: read(text if type(text) is str else str(text)))


def _positive(value: float) -> float:
    if value <= 0:
        raise ValueError("must be above zero")
    return value


def _not_negative(value: float) -> float:
    if value < 0:
        raise ValueError("must not be negative")
    return value


def _off_is_none(value: Any) -> Any:
    return None if value is False or str(value).strip().lower() in ("off", "false") else value


def _plain_name(name: str) -> str:
    # Either would break InfluxDB's line protocol, which cannot escape them.
    if not name.strip() or not name.isprintable() or "\\" in name:
        raise ValueError("must be printable text without line breaks, tabs or backslashes")
    return name


def web_address(url: str) -> str:
    """The same address. Raises ValueError unless it is a whole one, without a login."""
    try:
        parts = urlsplit(url)
        whole = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        whole = False
    if not whole or not url.isprintable() or " " in url:
        raise ValueError('must be an address such as "https://host:8086"')
    if "@" in parts.netloc:
        raise ValueError("must not hold a login; give username and password as keys of their own")
    return url


def _header_safe(secret: SecretStr) -> SecretStr:
    text = secret.get_secret_value().strip()
    if not (text and text.isascii() and text.isprintable()):
        raise ValueError("must be one line of ASCII text")
    return SecretStr(text)


WebAddress = Annotated[str, AfterValidator(web_address)]
Token = Annotated[SecretStr, AfterValidator(_header_safe)]
Positive = AfterValidator(_positive)
NotNegative = AfterValidator(_not_negative)
OrOff = BeforeValidator(_off_is_none)
PlainName = AfterValidator(_plain_name)
Tag = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]

Height = Annotated[float, _in_si("length")]
Distance = Annotated[float, _in_si("length"), NotNegative]
Length = Annotated[float, _in_si("length"), Positive]
Bore = Annotated[float, _in_si("length", USUAL_BORES), Positive]
Roughness = Annotated[float, _in_si("length", (1e-6, 0.01)), NotNegative]
Efficiency = Annotated[float, _in_si("fraction", USUAL_EFFICIENCIES), Positive]
Duration = Annotated[float, _in_si("duration"), NotNegative]
Period = Annotated[float, _in_si("duration"), Positive]
Fraction = Annotated[float, _in_si("fraction", (0.002, 1.0)), Positive]
Temperature = Annotated[float, _in_si("temperature"), Positive]
Pressure = Annotated[float, _in_si("pressure"), Positive]
Velocity = Annotated[float, _in_si("velocity"), Positive]
Acceleration = Annotated[float, _in_si("acceleration"), Positive]
MolarMass = Annotated[float, _in_si("molar mass"), Positive]
KinematicViscosity = Annotated[float, _in_si("kinematic viscosity"), Positive]
DynamicViscosity = Annotated[float, _in_si("dynamic viscosity"), Positive]
