"""A user's EPANET file, as lines that can be changed in place."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from pipedrift.errors import InputError
from pipedrift.outputs.twins.epanet import FOOT, WATER_VISCOSITY

# Columns of [PIPES].
_LENGTH, DIAMETER, ROUGHNESS, MINOR_LOSS = 3, 4, 5, 6
_INCH = 0.0254
_US_UNITS = ("CFS", "GPM", "MGD", "IMGD", "AFD")
_TOKEN = re.compile(r'"[^"]*"|[^ \t\r\n"]+')
_LARGEST_ABSOLUTE_VISCOSITY = 1e-3  # in the file's units; above it, the option is relative


class ModelPipe(NamedTuple):
    """A row of [PIPES], in metres."""

    id: str
    row: int
    ends: tuple[str, str]
    length: float
    diameter: float


@dataclass
class EpanetFile:
    name: str
    lines: list[str]
    rows: dict[str, int] = field(default_factory=dict)  # of each pipe
    valves: list[tuple[str, str]] = field(default_factory=list)  # the ends of each
    free_surfaces: set[str] = field(default_factory=set)  # tanks and reservoirs
    us_units: bool = True
    formula: str = "H-W"
    viscosity: float = WATER_VISCOSITY

    @property
    def length_unit(self) -> float:
        return FOOT if self.us_units else 1.0

    @property
    def diameter_unit(self) -> float:
        return _INCH if self.us_units else 1e-3

    def pipe(self, name: str) -> ModelPipe:
        # The file is read as Latin-1, whatever its real code page.
        row = self.rows.get(name, self.rows.get(name.encode().decode("latin-1")))
        if row is None:
            raise InputError(f"{self.name}: [PIPES] has no pipe {name!r}")
        words = _words(self.lines[row])
        try:
            length, diameter, _ = map(float, words[_LENGTH : ROUGHNESS + 1])
        except ValueError:
            length = diameter = math.nan
        if not (0 < length < math.inf and 0 < diameter < math.inf):
            raise InputError(
                f"{self.name}, line {row + 1}: {name} lacks its length, diameter or roughness"
            )
        ends = words[1], words[2]
        return ModelPipe(name, row, ends, length * self.length_unit, diameter * self.diameter_unit)

    def change(self, pipe: ModelPipe, values: Mapping[int, float]) -> None:
        """Set columns, in the file's units, and leave the rest of the line as it is."""
        line = self.lines[pipe.row]
        tokens = _tokens(line)
        for column in sorted(values, reverse=True):
            text = f"{values[column]:.7g}"
            # The minor loss may be left out, with or without a status after it.
            if column == MINOR_LOSS and (len(tokens) == column or tokens[column][0].isalpha()):
                start = end = tokens[ROUGHNESS].end()
                text = f" {text}"
            else:
                start, end = tokens[column].span()
            line = line[:start] + text + line[end:]
        self.lines[pipe.row] = line


def read_epanet(name: str, text: str) -> EpanetFile:
    model, table = EpanetFile(name, re.findall(r"[^\n]*\n|[^\n]+", text)), ""
    for number, line in enumerate(model.lines):
        if not (words := _words(line)):
            continue
        if words[0].startswith("["):
            table = words[0].upper()
        elif table == "[PIPES]":
            model.rows[words[0]] = number
        elif table == "[VALVES]" and len(words) > 2:
            model.valves.append((words[1], words[2]))
        elif table in ("[TANKS]", "[RESERVOIRS]"):
            model.free_surfaces.add(words[0])
        elif table == "[OPTIONS]" and len(words) > 1:
            _read_option(model, words[0].upper(), words[1].upper())
    if model.viscosity > _LARGEST_ABSOLUTE_VISCOSITY:
        model.viscosity *= WATER_VISCOSITY
    elif model.viscosity != WATER_VISCOSITY:
        model.viscosity *= model.length_unit**2
    if not model.rows or model.formula not in ("H-W", "D-W", "C-M"):
        raise InputError(f"{name}: not an EPANET file with [PIPES] and a known HEADLOSS")
    return model


def _read_option(model: EpanetFile, key: str, value: str) -> None:
    if key.startswith("UNIT"):
        model.us_units = value in _US_UNITS
    elif key.startswith("HEADL"):
        model.formula = value
    elif key.startswith("VISC") and re.fullmatch(r"(\d+\.?\d*|\.\d+)(E[-+]?\d+)?", value):
        model.viscosity = float(value) or WATER_VISCOSITY


def _tokens(line: str) -> list[re.Match[str]]:
    return list(_TOKEN.finditer(line.partition(";")[0]))


def _words(line: str) -> list[str]:
    return [token[0].strip('"') for token in _tokens(line)]
