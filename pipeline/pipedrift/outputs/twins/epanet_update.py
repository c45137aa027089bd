"""A copy of a user's EPANET file in which only the sections' pipes change."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pipedrift.engine.identification.prediction import Curve
from pipedrift.errors import InputError
from pipedrift.hydraulics.correlations import swamee_jain
from pipedrift.hydraulics.figures import FLOW_POWER
from pipedrift.notation.text import marked_encoding
from pipedrift.outputs.twins.epanet import GRAVITY, WATER_VISCOSITY
from pipedrift.outputs.twins.equivalent import bore_and_roughness, fitted_gradient, observed_flows

_FOOT, _INCH = 0.3048, 0.0254
_US_UNITS = ("CFS", "GPM", "MGD", "IMGD", "AFD")
_TOKEN = re.compile(r'"[^"]*"|[^ \t\r\n"]+')
_LENGTH, _DIAMETER, _ROUGHNESS, _MINOR_LOSS = 3, 4, 5, 6
_LEAST_HAZEN_WILLIAMS_SHARE = 0.1


@dataclass
class _Model:
    lines: list[str]
    pipes: dict[str, int]  # id to line
    us_units: bool = True
    formula: str = "H-W"
    viscosity: float = WATER_VISCOSITY


def updated(
    name: str, original: bytes, curves: Sequence[Curve], pipe_ids: Mapping[str, Sequence[str]]
) -> tuple[bytes, dict[str, float]]:
    """The copy, and each section's worst relative miss. A section's pipes lie in series."""
    # Latin-1 takes any bytes and gives them back, whatever the file's real code page.
    encoding = marked_encoding(original) or "latin-1"
    model, misses = _read(name, original.decode(encoding, errors="replace")), {}
    for curve in curves:
        rows = []
        for pipe in pipe_ids[curve.section.id]:
            row = model.pipes.get(pipe, model.pipes.get(pipe.encode().decode("latin-1")))
            if row is None:
                raise InputError(f"{name}: [PIPES] has no pipe {pipe!r}")
            rows.append(row)
        try:
            misses[curve.section.id] = _change(model, rows, curve)
        except (ValueError, IndexError, ZeroDivisionError):
            raise InputError(
                f"{name}, line {rows[0] + 1}: a pipe of {curve.section.id} lacks its length, "
                "diameter or roughness"
            ) from None
    return "".join(model.lines).encode(encoding), misses


def _tokens(line: str) -> list[re.Match[str]]:
    return list(_TOKEN.finditer(line.partition(";")[0]))


def _read(name: str, text: str) -> _Model:
    model, table = _Model(re.findall(r"[^\n]*\n|[^\n]+", text), {}), ""
    for number, line in enumerate(model.lines):
        words = [token[0].strip('"') for token in _tokens(line)]
        key = words[0].upper() if words else ""
        if key.startswith("["):
            table = key
        elif table == "[PIPES]" and words:
            model.pipes[words[0]] = number
        elif table == "[OPTIONS]" and len(words) > 1:
            if key.startswith("UNIT"):
                model.us_units = words[1].upper() in _US_UNITS
            elif key.startswith("HEADL"):
                model.formula = words[1].upper()
            elif key.startswith("VISC") and re.fullmatch(r"[\d.]+([eE][-+]?\d+)?", words[1]):
                model.viscosity = float(words[1])
    # Up to 0.001 it is the viscosity itself, in the file's units; above, relative to water's.
    if model.viscosity > 1e-3:
        model.viscosity *= WATER_VISCOSITY
    elif model.viscosity != WATER_VISCOSITY and model.us_units:
        model.viscosity *= _FOOT**2
    if not model.pipes or model.formula not in ("H-W", "D-W", "C-M"):
        raise InputError(f"{name}: not an EPANET file with [PIPES] and a known HEADLOSS")
    return model


def _change(model: _Model, rows: list[int], curve: Curve) -> float:
    along, across = (_FOOT, _INCH) if model.us_units else (1.0, 1e-3)
    cells = [[token[0] for token in _tokens(model.lines[row])] for row in rows]
    lengths = [float(each[_LENGTH]) * along for each in cells]
    stretch = curve.section.length / sum(lengths)
    if not 0.5 < stretch < 2:
        raise InputError(
            f"{curve.section.id} is {curve.section.length:g} m long, but its pipes add up to "
            f"{sum(lengths):g} m; map all its pipes, and no others"
        )
    if model.formula == "D-W":
        bore, roughness, miss = bore_and_roughness(
            curve, swamee_jain, model.viscosity, GRAVITY, stretch
        )
        for row in rows:
            _set(
                model,
                row,
                {_DIAMETER: bore / across, _ROUGHNESS: roughness * 1000 / along, _MINOR_LOSS: 0},
            )
        return miss
    # Hazen-Williams alone has the wrong power of the flow; a minor loss makes up the rest.
    flows = observed_flows(curve)
    gradient, relative = fitted_gradient(curve, flows) * stretch, flows / curve.flow
    wanted, share = gradient / gradient[0], 1.0
    power = FLOW_POWER if model.formula == "H-W" else 2.0
    if model.formula == "H-W":
        gap, rest = (relative**power - relative**2) / wanted, 1 - relative**2 / wanted
        share = float(np.clip(gap @ rest / (gap @ gap), _LEAST_HAZEN_WILLIAMS_SHARE, 1))
    for row, each, length in zip(rows, cells, lengths, strict=True):
        feet, cfs = float(each[_DIAMETER]) * across / _FOOT, curve.flow / _FOOT**3
        if model.formula == "H-W":
            coefficient = cfs * (4.727 / (share * gradient[0] * feet**4.871)) ** (1 / FLOW_POWER)
        else:
            coefficient = (
                math.sqrt(gradient[0] * (feet / 4) ** 1.333) * 1.49 * math.pi * feet**2 / (4 * cfs)
            )
        minor = (1 - share) * gradient[0] * length / _FOOT * feet**4 / (0.02517 * cfs**2)
        _set(model, row, {_ROUGHNESS: coefficient, _MINOR_LOSS: minor})
    return float(np.abs((share * relative**power + (1 - share) * relative**2) / wanted - 1).max())


def _set(model: _Model, row: int, values: dict[int, float]) -> None:
    line = model.lines[row]
    tokens = _tokens(line)
    for column in sorted(values, reverse=True):
        text = f"{values[column]:.7g}"
        # The minor loss may be left out, with or without a status after it.
        if column == _MINOR_LOSS and (len(tokens) == column or tokens[column][0].isalpha()):
            start = end = tokens[_ROUGHNESS].end()
            text = f" {text}"
        else:
            start, end = tokens[column].span()
        line = line[:start] + text + line[end:]
    model.lines[row] = line
