"""Check the units that the input states against the configured ones."""

import re
from collections.abc import Mapping, Sequence

from pipedrift.config.files.writing import toml_value
from pipedrift.config.pipeline.sensors import Sensor
from pipedrift.config.units import Unit, find_unit
from pipedrift.errors import InputError
from pipedrift.inputs.titles import fold

_NO_UNIT = ("", "-", "--", "?", "n/a", "na", "none", "null")
_IN_A_LINE = re.compile(r"(?:\bin|\bunits?:?|\beinheit:?) +([^\s,;]{2,20})", re.I)


def sensor_unit(text: str) -> Unit | None:
    """The unit of that spelling, if a sensor measures in it. "in", "min" and "PA" are words too."""
    unit = find_unit(text[:40], "head") or find_unit(text[:40])
    is_word = unit and (unit.kind in ("duration", "length") or re.fullmatch("[A-Z]{2}", text))
    return None if is_word else unit


def units_in_lines(lines: Sequence[list[str]]) -> list[str]:
    """Lines around a header may say "Pressures in psi"."""
    texts = (" ".join(filter(None, row[:50])) for row in lines)
    return [unit.rstrip(".") for text in texts for unit in _IN_A_LINE.findall(text)]


def check_unit(place: str, sensor: Sensor, stated: str) -> bool:
    """Whether the stated unit is known. Raises InputError if it contradicts the sensor's.

    A plain `bar` does not contradict `bara`, nor `m` `mAOD`.
    """
    stated, wanted = stated.strip("[] "), sensor.unit or sensor.scale
    found = find_unit(stated, wanted.kind, *sensor.kinds) or find_unit(stated)
    if found is None:
        return False
    ours, theirs = ((u.kind, u.offset, u.base_temperature) for u in (wanted, found))
    says_gauge = found.kind == "pressure" and stated.lower().rstrip(")").endswith(("g", "gauge"))
    other_zero = (
        (found.absolute and not wanted.absolute)
        or (found.above_datum and not wanted.above_datum)
        or (says_gauge and wanted.absolute)
    )
    if ours != theirs or abs(found.scale / wanted.scale - 1) >= 1e-9 or other_zero:
        raise InputError(
            f"{place}: {sensor.tag} is in {stated} here, but the configuration says "
            f"{wanted.symbol}; correct its unit there"
        )
    return True


class StatedUnits:
    """Checks one file or topic. `meanings` is `input.units`."""

    def __init__(
        self, place: str, sensor_of: Mapping[str, Sensor], meanings: Mapping[str, str]
    ) -> None:
        self._place, self._sensor_of = place, sensor_of
        self._meanings = {fold(text): unit for text, unit in meanings.items()}

    def check(self, tag: str, stated: str, own: bool = True, line: int | None = None) -> None:
        """Raises InputError. A unit that is not the tag's `own` counts only if of its kind."""
        sensor, meant = self._sensor_of.get(tag), self._meanings.get(fold(stated), stated)
        # The readings of a scaled sensor come in a unit that the configuration does not name.
        if not sensor or sensor.is_scaled:
            return
        if fold(meant) in _NO_UNIT or not (own or find_unit(meant, *sensor.kinds)):
            return
        place = self._place + f", line {line}" * bool(line)
        symbol = (sensor.unit or sensor.scale).symbol
        key = f"input.units = {toml_value({stated[:60]: symbol})}"
        try:
            known = check_unit(place, sensor, meant)
        except InputError as error:
            raise InputError(f"{error}, or if the input is wrong set {key}") from None
        # A wrong code page garbles the ³ of m³/h and the ° of °C, and leaves their letters.
        letters = {re.sub("deg|[^a-z0]", "", text.lower()) for text in (stated, symbol)}
        if not known and len(letters) > 1:
            raise InputError(
                f"{place}: {sensor.tag} is in {stated[:60]!r}, which is no known unit; if "
                f"that means {symbol}, set {key}, or else name the unit that it means there"
            )

    def check_lines(self, tag: str, stated: Sequence[str]) -> None:
        """Check the result of `units_in_lines`, if exactly one unit is of the tag's kind."""
        if sensor := self._sensor_of.get(tag):
            fitting = {unit: text for text in stated if (unit := find_unit(text, *sensor.kinds))}
            if len(fitting) == 1:
                self.check(tag, fitting.popitem()[1])
