"""Batches: the liquid measured at the inlet travels down the line with the pumped volume."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from pipedrift.config.section import Section
from pipedrift.hydraulics.types import Floats

_CELLS = 64
_SAME_DENSITY, _SAME_VISCOSITY = 0.003, 0.03


class Contents(NamedTuple):
    """What a liquid line holds. Densities differ along it only where batches do."""

    density: float
    viscosity: float
    inlet_density: float
    outlet_density: float
    extra_column: float = 0.0  # kg/m² of static head that the mean density does not account for

    @classmethod
    def uniform(cls, density: float, viscosity: float) -> "Contents":
        return cls(density, viscosity, density, density)


class LineFill(Struct):
    """Parcels in plug flow, oldest first. Some that have left are kept, for a reversal."""

    volumes: list[float] = field(default_factory=list)
    densities: list[float] = field(default_factory=list)
    roots: list[float] = field(default_factory=list)  # of viscosity: λ is near linear in ν^¼
    assumed: float = math.inf  # volume to pump until the first fill, a guess, has left
    unknown: float = 0.0  # the same, for liquid that entered unmeasured
    flow: float = 0.0
    time: int = 0

    def pump(
        self, section: Section, end: int, inlet_flow: float, outlet_flow: float, entering: Contents
    ) -> Contents:
        """Pump one window's volume, and return what the line held half-way through."""
        pipe = section.pipe
        capacity = pipe.area * pipe.length
        parcel = entering.density, entering.viscosity**0.25
        if not self.volumes:
            self._push(2 * capacity, *parcel, capacity)
            self.assumed = capacity
        elif (gap := (end - self.time) / 1000 - section.window) > 0.001:
            unmeasured = gap * max(abs(self.flow), abs(inlet_flow))
            if unmeasured > 0.02 * capacity and not self._holds_only(*parcel):
                self.unknown = capacity + gap * inlet_flow
            self._push(gap * inlet_flow, *parcel, capacity)
        self.flow, self.time = inlet_flow, end
        half = inlet_flow * section.window / 2
        self._push(half, *parcel, capacity)
        held = self._mean(section, inlet_flow, outlet_flow, entering)
        self._push(half, *parcel, capacity)
        return held

    def _holds_only(self, density: float, root: float) -> bool:
        return all(abs(each / density - 1) < _SAME_DENSITY for each in self.densities) and all(
            abs((each / root) ** 4 - 1) < _SAME_VISCOSITY for each in self.roots
        )

    def _push(self, volume: float, density: float, root: float, capacity: float) -> None:
        volumes, densities, roots = self.volumes, self.densities, self.roots
        if volume <= 0:
            while len(volumes) > 1 and volumes[-1] <= -volume:
                volume += volumes.pop()
                del densities[-1], roots[-1]
            if len(volumes) > 1:
                volumes[-1] += volume
            return
        self.assumed = max(self.assumed - volume, 0.0)
        self.unknown = max(self.unknown - volume, 0.0)
        if volumes and volumes[-1] < capacity / (2 * _CELLS):
            volumes[-1] += volume
            densities[-1] += (density - densities[-1]) * volume / volumes[-1]
            roots[-1] += (root - roots[-1]) * volume / volumes[-1]
            return
        volumes.append(volume)
        densities.append(density)
        roots.append(root)
        while sum(volumes[1:]) > 2 * capacity:
            del volumes[0], densities[0], roots[0]

    def _mean(
        self, section: Section, inlet_flow: float, outlet_flow: float, entering: Contents
    ) -> Contents:
        pipe = section.pipe
        edges = np.linspace(0, pipe.length, _CELLS + 1)
        speed = np.ones(_CELLS)
        if pipe.has_branches and min(inlet_flow, outlet_flow) > 0:
            passed = pipe.passed_share((edges[1:] + edges[:-1]) / 2)
            speed = np.maximum(1 - passed * (1 - outlet_flow / inlet_flow), 0.05)
        # The volume that entered after the liquid now at each edge. The oldest parcel has no end.
        behind = np.append(0, np.cumsum(pipe.area * np.diff(edges) / speed))
        volumes = np.array([*self.volumes[:0:-1], behind[-1]])
        bounds = np.append(0, np.cumsum(volumes))

        def by_cell(values: list[float]) -> Floats:
            integral = np.append(0, np.cumsum(volumes * values[::-1]))
            return np.diff(np.interp(behind, bounds, integral)) / np.diff(behind)

        density, root = by_cell(self.densities), by_cell(self.roots)
        load = density * speed**2
        mean_density = float(load.sum() / (speed**2).sum())
        climb = np.diff(np.interp(edges, *section.elevations))
        return Contents(
            mean_density,
            float((load * root).sum() / load.sum()) ** 4,
            entering.density,
            float(density[-1]),
            float(((density - mean_density) * climb).sum()),
        )
