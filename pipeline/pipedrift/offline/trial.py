"""For `pipedrift check`: run the engine on the start of a record, and show what prices imply."""

from collections.abc import Iterator

import numpy as np

from pipedrift.config.pipeline.section import Section
from pipedrift.config.settings import Settings
from pipedrift.engine.core import Engine
from pipedrift.engine.readings import Readings
from pipedrift.engine.results import Estimate
from pipedrift.engine.sampling.fluids.units import flow_text, volume_flow
from pipedrift.engine.sampling.settling import TYPICAL_FRICTION
from pipedrift.errors import InputError
from pipedrift.hydraulics.figures import friction_power
from pipedrift.offline.summary import Tally, why_no_estimate

_MAX_SECTIONS = 20
_ENOUGH_SAMPLES = 200  # two days of default windows
_MAX_READINGS, _SLICE = 5_000_000, 50_000
_YEAR_HOURS = 8766.0
_USUAL_VELOCITY, _USUAL_DENSITY = 1.0, 1000.0  # m/s and kg/m³, where nothing is measured yet


class Trial:
    """Runs the first sections, until each has enough samples for a first estimate."""

    def __init__(self, settings: Settings) -> None:
        self._sections, self._tally = settings.section[:_MAX_SECTIONS], Tally()
        self._others, self._room = len(settings.section) - len(self._sections), _MAX_READINGS
        self._engine = Engine(settings, [each.id for each in self._sections])
        own = {tag: number for number, tag in enumerate(self._engine.tags)}
        self._own = np.array([own.get(tag, -1) for tag in settings.tags], np.int32)

    @property
    def estimates(self) -> dict[str, Estimate]:
        return self._tally.estimates

    def add(self, batch: Readings) -> None:
        """Take batches that follow each other in time."""
        if not self._room:
            return
        engine, batch = self._engine, batch[self._own[batch.tag] >= 0]
        batch = batch[np.argsort(batch.time, kind="stable")]
        for start in range(0, len(batch), _SLICE):
            part = batch[start : start + _SLICE]
            results = engine.process(
                Readings(self._own[part.tag], part.time, part.value, part.good)
            )
            if (newest := engine.newest_time) is not None:
                results.extend(engine.advance(newest - engine.lateness))
            self._tally.write(results)
            self._room = max(self._room - len(part), 0)
            enough = sum(each.samples >= _ENOUGH_SAMPLES for each in self.estimates.values())
            if enough == len(self._sections) or not self._room:
                self._room = 0
                return

    def findings(self) -> Iterator[str]:
        """A line for each section. Raises InputError for readings that no pipe gives."""
        self._tally.write(self._engine.finish())
        self._tally.raise_failures()
        impossible = []
        for section in self._sections:
            name, e = f"Section {section.id}", self.estimates.get(section.id)
            if e is None:
                verdicts = self._tally.verdicts[section.id]
                yield f"{name}: no estimate: {why_no_estimate(section, verdicts, [])}"
            elif e.status == "implausible":
                impossible.append(f"{name}: {e.reason}")
            elif e.friction_factor:
                found = f"about {e.friction_factor:.3g} at Re {e.reynolds:.2g}"
                yield f"{name}: the first readings give a friction factor of {found}."
            else:
                yield f"{name}: no friction factor. {e.reason}"
        if self._others:
            yield f"({self._others:,} more sections were not tried.)"
        if impossible:
            raise InputError("\n".join(impossible))


def price_lines(settings: Settings, estimates: dict[str, Estimate]) -> Iterator[str]:
    """The yearly cost at each energy price, which exposes a price entered in cents."""
    priced = {each.energy_price: each for each in reversed(settings.section) if each.energy_price}
    for price, section in list(priced.items())[-_MAX_SECTIONS:]:
        line = f"Section {section.id}: at {price:g} for a kWh, "
        line += f"each kW costs {price * _YEAR_HOURS:,.0f} a year"
        if found := _friction(section, estimates.get(section.id)):
            kilowatts = found[0] / section.pump_efficiency / 1000
            cost = float(f"{kilowatts * price * _YEAR_HOURS:.2g}")
            line += f", and the friction at {found[1]} about {cost:,.0f}"
        yield f"{line}. The price is in the currency of cleaning_cost, not in its cents."


def _friction(section: Section, e: Estimate | None) -> tuple[float, str] | None:
    """Its power in W and the flow in words: as measured, or else for a usual liquid line."""
    if e and e.friction_factor and e.reference_flow_m3s and e.reference_density_kgm3:
        friction, flow, density = e.friction_factor, e.reference_flow_m3s, e.reference_density_kgm3
    elif section.gas:
        return None
    else:
        friction, density = TYPICAL_FRICTION, _USUAL_DENSITY
        flow = _USUAL_VELOCITY * section.pipe.area
        if given := section.reference_flow:
            flow = volume_flow(section, given.unit, given.si, density)
    return friction_power(friction, flow, density, section.pipe), flow_text(section, flow, density)
