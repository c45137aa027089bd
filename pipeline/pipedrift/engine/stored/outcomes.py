"""Judge what an edit of a section's configuration means for its baseline."""

import math
from typing import Literal, NamedTuple, get_args

from pipedrift.config.pipeline.sensors import OFFTAKE, PRESSURES, is_role
from pipedrift.engine.stored.definition import (
    Definition,
    SensorEntry,
    changed_settings,
    completed,
    same,
)
from pipedrift.notation.text import listing

# From the least that is lost to the most.
Outcome = Literal["kept", "converted", "referred", "bridged", "refitted", "void"]
_GEOMETRY = {"length", "diameter"}
_HYDRAULIC = (*PRESSURES, "inlet_flow", "outlet_flow", OFFTAKE)
_OUTCOMES: dict[str, Outcome] = {
    "window": "kept",
    "only_when": "kept",
    "fluid": "void",
    **dict.fromkeys(("reference_flow", "reference_temperature"), "referred"),
    # These move the loss or the flow by a little, and leave Re and the reference point alone.
    **dict.fromkeys(("inlet_elevation", "outlet_elevation", "atmospheric_pressure"), "bridged"),
    **dict.fromkeys(("gravity", "beta", "branches", "mean_pressure_correction"), "bridged"),
    "gas.standard_temperature": "bridged",
}
# Where two units differ by more, the first samples show whether the readings have changed to match.
_EVIDENT_RATIO = 1.25
_CONSEQUENCES: dict[Outcome, str] = {
    "kept": "The baseline is kept.",
    "converted": "The baseline is kept, and converted to the new geometry.",
    "referred": "The fouling so far is kept, and the baseline moves to the new reference point.",
    "bridged": "The fouling so far is kept, and the baseline moves with λ.",
    "refitted": "The fouling so far is kept. The baseline moves with λ, and the fit is renewed.",
    "void": "That is another line, so a new baseline is learned. The old one stays on record.",
}


class Plan(NamedTuple):
    """What an edit does.

    Attributes:
        outcomes: That of each changed setting.
        rescaled: The roles whose readings have a new unit, or that came or went.
    """

    outcomes: dict[str, Outcome]
    rescaled: set[str]

    @property
    def changed(self) -> list[str]:
        return list(self.outcomes)

    @property
    def outcome(self) -> Outcome:
        return max(self.outcomes.values(), key=get_args(Outcome).index, default="kept")

    def sentence(self) -> str:
        return f"Changed: {listing(self.changed)}. {_CONSEQUENCES[self.outcome]}"


def plan(saved: Definition, now: Definition) -> Plan:
    """Judge the edit that leads from one definition to the other."""
    saved, found = completed(saved, now), Plan({}, set())
    # New transmitters at both ends of a pipe of another size are another pipe.
    before, after = ({r: d[r][0] for r in PRESSURES if r in d} for d in (saved, now))
    moved = all([*before.values(), *after.values()]) and before.items().isdisjoint(after.items())
    for name in changed_settings(saved, now):
        outcome = _OUTCOMES.get(name, "refitted")
        if name in _GEOMETRY:
            outcome = "void" if moved else "refitted" if now["reaches"] else "converted"
        elif is_role(name):
            old, new = saved.get(name), now.get(name)
            if old and new and old[0] and new[0]:
                outcome = _of_tagged_sensor(name, SensorEntry(*old), SensorEntry(*new))
            if outcome != "kept" or not (old and new and same(old[1:], new[1:])):
                found.rescaled.add(name)
        found.outcomes[name] = outcome
    return found


def _of_tagged_sensor(role: str, old: SensorEntry, new: SensorEntry) -> Outcome:
    """A new unit either comes with readings to match, or corrects a wrong one."""
    if same(list(old[1:]), list(new[1:])):
        return "kept"
    if not role.startswith(_HYDRAULIC) or old.kind != new.kind:
        return "refitted"
    change = abs(math.log(abs(new.scale / old.scale)))
    return "kept" if change > math.log(_EVIDENT_RATIO) and old.terms == new.terms else "bridged"
