"""Hold the units that a grid states against those of the sensors."""

import re
from typing import Any

import numpy as np

from pipedrift.config.sensors import Sensor
from pipedrift.config.units import find_unit
from pipedrift.config.writing import toml_value
from pipedrift.errors import InputError
from pipedrift.inputs.files.extraction import Extraction
from pipedrift.inputs.files.formats.arrays import Mask
from pipedrift.inputs.files.formats.grid import Block, distinct
from pipedrift.inputs.files.layout import ValueColumn
from pipedrift.inputs.stated_units import check_unit
from pipedrift.inputs.titles import fold

_LOOKS_LIKE_A_UNIT = re.compile(r"(?!n/a)\w/\w|bar|psi|[km]pa|10\^|00", re.I)
_IN_A_LINE = re.compile(r"(?:\bin|\bunits?:?|\beinheit:?) +([^\s,;]{2,20})", re.I)


class StatedUnits:
    def __init__(self, name: str, lines: list[list[str]], extraction: Extraction) -> None:
        """`lines` stand around the header, and may say "Pressures in psi"."""
        self._name, self._extraction = name, extraction
        self._checked: set[tuple[int, str]] = set()
        self._meanings = {fold(text): unit for text, unit in extraction.options.units.items()}
        texts = (" ".join(filter(None, row[:50])) for row in lines)
        self._general = [unit.rstrip(".") for text in texts for unit in _IN_A_LINE.findall(text)]

    def check(self, tag: int, stated: str | None, has_column: bool = False) -> None:
        """A tag with no unit in its title, nor a column of units, comes under the lines'."""
        sensor = self._extraction.sensor_of.get(self._extraction.tags.names[tag])
        if sensor is None or (tag, stated) in self._checked:
            return
        if stated:
            self._checked.add((tag, stated))
            self._hold(sensor, stated)
        elif not has_column:
            general = {
                unit: text for text in self._general if (unit := find_unit(text, *sensor.kinds))
            }
            if len(general) == 1:
                self._hold(sensor, *general.values())

    def check_rows(self, block: Block, values: ValueColumn, tags: Any, rows: Mask) -> None:
        """The column of units, if there is one."""
        if values.unit_column:
            units, index = distinct(block.columns[values.unit_column.index])
            for pair in np.unique((tags * len(units) + index.astype(np.int64))[rows]).tolist():
                self.check(pair // len(units), units[pair % len(units)], has_column=True)

    def _hold(self, sensor: Sensor, stated: str) -> None:
        symbol, shown = (sensor.unit or sensor.scale).symbol, stated[:60]
        key = f"input.units = {toml_value({shown: symbol})}"
        try:
            if check_unit(self._name, sensor, self._meanings.get(fold(stated), stated)):
                return
        except InputError as error:
            raise InputError(f"{error}, or if the file is wrong set {key}") from None
        # A wrong code page garbles the ³ of m³/h, and leaves its letters.
        letters = {re.sub("[^a-z]", "", text.lower()) for text in (stated, symbol)}
        if _LOOKS_LIKE_A_UNIT.search(stated) and (len(letters) > 1 or "0" in stated):
            raise InputError(
                f"{self._name}: {sensor.tag} is in {shown!r}, which is no known unit; say which it "
                f"is, as in {key}"
            )
        self._extraction.note(self._name, f"{shown!r} is no known unit, so {symbol} is taken")
