"""`gas`: a section's gas, by its composition or by its molar mass."""

import difflib
from functools import cached_property
from typing import Self

from pydantic import Field, field_validator, model_validator

from pipedrift.config.fields import DynamicViscosity, MolarMass, Table, Temperature
from pipedrift.config.units import Unit
from pipedrift.hydraulics import real_gas

_FRACTIONS_TOLERANCE = 0.005  # an analysis, rounded, sums to 1 within this
# Other usual names of the components of GERG-2008.
_COMPONENT_NAMES = {
    "butane": "n_butane",
    "i_butane": "isobutane",
    "iso_butane": "isobutane",
    "pentane": "n_pentane",
    "i_pentane": "isopentane",
    "iso_pentane": "isopentane",
    **{f"n_{name}": name for name in ("hexane", "heptane", "octane", "nonane", "decane")},
    "hydrogen_sulphide": "hydrogen_sulfide",
    "co2": "carbon_dioxide",
    "h2s": "hydrogen_sulfide",
}


class Gas(Table):
    """Either a `composition`, or a `molar_mass` with a fixed `compressibility`."""

    composition: dict[str, float] | None = None
    molar_mass: MolarMass = 0.0  # follows from the composition, where there is one
    viscosity: DynamicViscosity
    compressibility: float = Field(default=1.0, gt=0.1, lt=2)
    acceleration: bool = True
    standard_temperature: Temperature | None = None

    def base_temperature(self, unit: Unit) -> float | None:
        """The base temperature in K of a standard-volume unit. None for any other unit."""
        return unit.base_temperature and (self.standard_temperature or unit.base_temperature)

    @cached_property
    def components(self) -> real_gas.Composition:
        """The composition in a fixed order. Empty without one."""
        return tuple(sorted((self.composition or {}).items()))

    def __hash__(self) -> int:
        return hash((self.molar_mass, self.viscosity, self.compressibility))

    @field_validator("composition")
    @classmethod
    def _read_composition(cls, given: dict[str, float]) -> dict[str, float]:
        shares: dict[str, float] = {}
        for spelling, share in given.items():
            name = spelling.lower().replace("-", "_").replace(" ", "_")
            name = _COMPONENT_NAMES.get(name, name)
            if name not in real_gas.MOLAR_MASSES:
                nearest = difflib.get_close_matches(name, real_gas.MOLAR_MASSES, n=1)
                known = f"known here: {', '.join(real_gas.MOLAR_MASSES)}"
                hint = f"did you mean {nearest[0]!r}?" if nearest else known
                raise ValueError(f"unknown component {spelling!r}; {hint}")
            if share < 0:
                raise ValueError(f"the fraction of {spelling} must not be negative")
            shares[name] = shares.get(name, 0.0) + share
        total = sum(shares.values())
        if abs(total - 1) > _FRACTIONS_TOLERANCE:
            raise ValueError(
                f"the mole fractions sum to {total:g} and must sum to 1; write 92 % as 0.92"
            )
        return {name: share / total for name, share in shares.items() if share}

    @model_validator(mode="after")
    def _is_described_once(self) -> Self:
        if self.composition is None:
            if not self.molar_mass:
                raise ValueError("give composition = { methane = 0.92, ... }, or molar_mass")
            return self
        for key in ("molar_mass", "compressibility"):
            if key in self.model_fields_set:
                raise ValueError(f"{key} follows from composition; give one of the two")
        object.__setattr__(self, "molar_mass", real_gas.molar_mass(tuple(self.composition.items())))
        return self
