"""A section's samples as one table, in which older ones are merged into means over longer cells.

A cell is half as wide as it is old at the most, so thirty years take some fifty cells. Each
keeps up to three means, at low, usual and high flow, which is what tells the shape and the offset.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipedrift.hydraulics.types import Floats, Values
from pipedrift.notation.times import HOUR_MS

# A row is a flowing sample, a line at rest, or a baseline that an older release had set.
TURBULENT, LAMINAR, REST, LEVEL = range(4)
DOSES = ("dose_1", "dose_2", "dose_3", "dose_4")  # the terms of `dose.saturations`
_TIMES = ("since", "time", "until")  # of the first sample, the mean and the last, in ms
_NUMBERS = (
    "samples",  # how many
    "friction",  # apparent λ, the offset included
    "per_pascal",  # what 1 Pa of offset adds to that
    "noise",  # its variance from the sensors' noise
    "lasting",  # and from errors that last for hours, such as a deadband's
    "work",  # J that friction has taken for each unit of λ since the row before
    "scale",  # λ of the wall by the last fit, about which the logarithm is linearised
    "level",  # by the last fit too: ln λ at the reference point,
    "tilt",  # by how much d ln λ / d ln Re was above today's,
    "offset",  # and the offset in Pa
    "outlying",  # the variance of ln λ that is added where the row lies far from all others
    "dilution",  # the share of one sample's white noise that is left in the mean
    "branches",  # the share of the flow that they take
    "log_flow",
    "log_reynolds",
    "spread",  # the variance of ln Re over the reaches
    *DOSES,
)
COLUMNS = (*_TIMES, "kind", *_NUMBERS)
ROW = np.dtype([*((n, "<i8") for n in _TIMES), ("kind", "u1"), *((n, "<f4") for n in _NUMBERS)])
_LAYOUT = struct.Struct(f"<3qB{len(_NUMBERS)}f")
Rows = NDArray[np.void]
# The x = ln (Re / reference Re) at which a curve is read. Lines between them err by 0.02 %.
NODES = np.arange(-15, 11) / 5

_LEAST_AGE = 2  # of a cell, in its own widths
_CLASS_BOUND = 0.43  # deviations from the mean, which cut a normal distribution into thirds
_FAR = 3.0**2  # variances
_USUAL_SLOPE = 0.1  # of ln λ over ln Re
_AVERAGED = ("per_pascal", "branches", "log_flow", "log_reynolds", "spread", *DOSES)


def pack(row: Sequence[float]) -> bytes:
    """One row, whose values are in the order of ROW."""
    return _LAYOUT.pack(*row)


def unpack(packed: bytes | bytearray) -> Rows:
    """A copy that may be changed, in time order."""
    rows = np.frombuffer(packed, ROW)
    return rows[rows["time"].argsort(kind="stable")]


def linearised(rows: Rows) -> tuple[Floats, Floats]:
    """ln λ to first order about `scale`, and what 1 Pa of offset adds to it.

    Unlike the logarithm itself this has no bias under noise, and takes a negative loss.
    """
    scale = rows["scale"].astype(float)
    wall = np.where(rows["kind"] == REST, 0.0, np.log(scale) - 1)
    return wall + rows["friction"] / scale, rows["per_pascal"] / scale


def levels(rows: Rows, offset: Values) -> Floats:
    """What each flowing row shows of the level, by the last fit's shape and this offset."""
    return rows["level"] + (rows["friction"] - offset * rows["per_pascal"]) / rows["scale"] - 1


def frictions(rows: Rows) -> Floats:
    """The same as λ, by each row's own offset. Unlike a level it may be negative."""
    return np.exp(rows["level"]) * (1 + levels(rows, rows["offset"]) - rows["level"])


def rescale(rows: Rows, factor: float) -> None:
    """Where λ has been redefined by this factor. The energy stays as it was."""
    for name, power in (
        ("friction", 1),
        ("per_pascal", 1),
        ("scale", 1),
        ("noise", 2),
        ("lasting", 2),
        ("work", -1),
    ):
        rows[name] *= factor**power
    rows["level"] += np.log(factor)


def as_levels(rows: Rows, reynolds: float) -> Rows:
    """Flowing rows as they would have been at this reference, without offset or drag reducer."""
    result, friction = rows.copy(), np.exp(rows["level"])
    result["friction"] = frictions(rows)
    result["scale"], result["log_reynolds"] = friction, np.log(reynolds)
    result["kind"] = np.where(rows["kind"] == LEVEL, LEVEL, TURBULENT)
    for name in ("noise", "lasting"):
        result[name] *= (friction / rows["scale"]) ** 2
    for name in ("per_pascal", "offset", "tilt", "spread", *DOSES):
        result[name] = 0.0
    return result


def mark_outliers(rows: Rows, reach: float, variance: Floats) -> None:
    """Hampel's filter: rows far from the median of their neighbours lose their weight.

    A median keeps a step sharp, and takes out whatever comes back within `reach` samples. The
    newest rows have neighbours on one side only, so a step counts once it has lasted that long.
    """
    own = np.flatnonzero(rows["kind"] < REST)
    samples, level = rows["samples"][own], levels(rows[own], rows["offset"][own])
    place = samples[::-1].cumsum()[::-1] - samples / 2  # counted back from now
    is_young = place < 2 * reach
    order = level.argsort()
    near = (
        np.abs(np.maximum(place[is_young], reach)[:, None] - place[order])
        < reach + samples[order] / 2
    )
    total = (near * samples[order]).cumsum(axis=1)
    apart = level[is_young] - level[order][(total >= total[:, -1:] / 2).argmax(axis=1)]
    is_far = apart**2 > _FAR * variance[own[is_young]]
    rows["outlying"][own[is_young]] = is_far * _FAR * apart**2


def merged(rows: Rows, now: int, cuts: Sequence[int], weighing: "Weighing") -> Rows:
    """Replace the rows of each crowded cell by their means. No cell reaches across the `cuts`.

    Cells are an hour times a power of two wide, so that each lies within a later, wider one.
    """
    hour, kind, now = rows["time"] // HOUR_MS, rows["kind"], now // HOUR_MS
    power = np.log2(np.maximum((now - hour) / _LEAST_AGE, 1.0)).astype(np.int64)
    power -= (power > 0) & (now - ((hour >> power) + 1 << power) < _LEAST_AGE << power)
    place = np.searchsorted(cuts, rows["time"]), power, hour >> power
    cell = 4 * np.append(0, np.any(np.diff(place) != 0, axis=0).cumsum()) + kind
    is_crowded = np.bincount(cell)[cell] > np.where(kind < REST, 3, 1)
    if not is_crowded.any():
        return rows
    means = _means(rows[is_crowded], cell[is_crowded], weighing)
    return unpack(rows[~is_crowded].tobytes() + means.tobytes())


class Weighing(NamedTuple):
    """What merging needs of the last fit.

    Attributes:
        offset_sd: The offset's prior deviation, in Pa.
        white: The variance of one sample's ln λ.
        log_reynolds: Of the reference point.
        shape: Turbulent ln λ less the level, at each of NODES.
    """

    offset_sd: float
    white: float
    log_reynolds: float
    shape: Sequence[float]

    def explained(self, rows: Rows) -> tuple[Floats, Floats]:
        """The wall's and the offset's part of each row, where they are not plain means."""
        x, kind = rows["log_reynolds"] - self.log_reynolds, rows["kind"]
        shape = (np.interp(x, NODES, self.shape) + rows["tilt"] * x) * (kind == TURBULENT)
        offset = rows["offset"] * rows["per_pascal"] / rows["scale"]
        return (rows["level"] + shape) * (kind != REST), offset


def _means(rows: Rows, cell: NDArray[np.int64], weighing: Weighing) -> Rows:
    """Each is the fit at the mean point, plus the mean residual.

    So neither fouling within a cell nor the bend of the curve can pass for something else.
    """
    scale, value = rows["scale"].astype(float), linearised(rows)[0]
    noise, lasting = rows["noise"] / scale**2, rows["lasting"] / scale**2
    weight = 1 / (noise + rows["outlying"] + (lasting + weighing.white) * rows["dilution"])

    def shares(group: NDArray[np.int64]) -> Floats:
        """A row for each group, with its members' shares of the weight."""
        members = (group == np.unique(group)[:, None]) * weight
        return members / members.sum(axis=1)[:, None]

    in_cell = shares(cell)
    own = (in_cell > 0).argmax(axis=0)
    # Rows are told apart by all that may move λ: the offset, the flow and the dose.
    apart = weighing.offset_sd * rows["per_pascal"] / (in_cell @ scale)[own]
    apart = apart - _USUAL_SLOPE * rows["log_reynolds"] - rows["dose_2"]
    apart -= (in_cell @ apart)[own]
    bound = _CLASS_BOUND * np.sqrt(in_cell @ apart**2)[own] + 1e-9
    third = np.where(rows["kind"] < REST, np.sign(apart) * (np.abs(apart) > bound), 0)
    share = shares(3 * cell + third.astype(np.int64))
    members = share > 0
    first = members.argmax(axis=1)
    whole, result = in_cell[own[first]], rows[first]

    for name in _AVERAGED:
        result[name] = share @ rows[name]
    for name in ("level", "tilt", "offset"):
        result[name] = whole @ rows[name]
    for name in ("samples", "work"):
        result[name] = members @ rows[name]
    wall, offset = weighing.explained(rows)
    new_wall, _ = weighing.explained(result)
    result["scale"] = new = np.exp(new_wall + share @ (np.log(scale) - wall))
    value = new_wall + weighing.explained(result)[1] + share @ (value - wall - offset)
    result["friction"] = new * (value - np.where(result["kind"] == REST, 0.0, np.log(new) - 1))
    result["noise"], result["lasting"] = new**2 * (share**2 @ noise), new**2 * (share @ lasting)
    result["dilution"], result["outlying"] = share**2 @ rows["dilution"], share @ rows["outlying"]
    origin = rows["time"][0]
    result["time"] = origin + np.rint(whole @ (rows["time"] - origin)).astype(np.int64)
    result["since"] = np.where(whole > 0, rows["since"], rows["since"].max()).min(axis=1)
    result["until"] = np.where(whole > 0, rows["until"], 0).max(axis=1)
    return result
