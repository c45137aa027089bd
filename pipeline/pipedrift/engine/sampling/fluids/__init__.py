"""Water, other liquids and gas behind one interface."""

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.sampling.fluids.base import Fluid
from pipedrift.engine.sampling.fluids.gas import Gas
from pipedrift.engine.sampling.fluids.liquid import Liquid, Water

_FLUIDS: dict[str, type[Fluid]] = {"water": Water, "liquid": Liquid, "gas": Gas}


def fluid_of(section: Section) -> Fluid:
    """The model of what this section carries."""
    return _FLUIDS[section.fluid](section)
