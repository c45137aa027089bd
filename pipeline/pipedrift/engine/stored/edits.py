"""Carry a section's state through an edit of its configuration, discarding the least it must."""

from typing import Literal, NamedTuple

from pipedrift.config.section import Section
from pipedrift.config.sensors import ROLES
from pipedrift.engine.alerting.resistance import ResistanceWatch
from pipedrift.engine.history.records import Edit
from pipedrift.engine.identification.tracker import Tracker
from pipedrift.engine.sampling.fluids.base import FluidState
from pipedrift.engine.state import SectionState
from pipedrift.engine.stored import snapshot
from pipedrift.engine.stored.definition import Definition, changed_settings, definition, same
from pipedrift.notation.text import listing

Outcome = Literal["kept", "converted", "bridged", "refitted", "void"]
_GEOMETRY = {"length", "diameter"}
# These move the loss or the flow by a little, and leave Re and the reference point as they were.
_LIKE_A_RECALIBRATION = {
    *("inlet_elevation", "outlet_elevation", "gravity", "atmospheric_pressure"),
    *("beta", "branches", "mean_pressure_correction"),
}
_CONSEQUENCES: dict[Outcome, str] = {
    "kept": "The baseline is kept.",
    "converted": "The baseline is kept, and converted to the new geometry.",
    "bridged": "The fouling so far is kept, and the baseline moves with λ.",
    "refitted": "The fouling so far is kept. The baseline moves with λ, and the fit is renewed.",
    "void": "That is another line, so a new baseline is learned. The old one stays on record.",
}


class Plan(NamedTuple):
    """What an edit does. `roles` are the sensors that changed; `rescaled` those with a new unit."""

    changed: list[str]
    outcome: Outcome
    roles: set[str]
    rescaled: set[str]

    def sentence(self) -> str:
        return f"Changed: {listing(self.changed)}. {_CONSEQUENCES[self.outcome]}"


def plan(saved: Definition, now: Definition) -> Plan:
    """Judge the edit that leads from one definition to the other."""
    changed = changed_settings(saved, now)
    roles = {name for name in changed if name in ROLES}
    retagged = {r for r in roles if r in saved and r in now and saved[r][0] and now[r][0]}
    rescaled = {r for r in roles if r not in retagged or not same(saved[r][1:], now[r][1:])}
    moved = all(
        r in retagged and saved[r][0] != now[r][0] for r in ("inlet_pressure", "outlet_pressure")
    )
    rest = set(changed) - retagged - {"window"}
    outcome: Outcome = "refitted"
    if "fluid" in rest or (moved and rest & _GEOMETRY):
        outcome = "void"
    elif not rest:
        outcome = "kept"
    elif rest <= _GEOMETRY and not now["reaches"]:
        outcome = "converted"
    elif rest <= _LIKE_A_RECALIBRATION:
        outcome = "bridged"
    return Plan(changed, outcome, roles, rescaled)


def foresee(section: Section, data: bytes) -> str | None:
    """In a sentence or two, what restoring this snapshot would do. None where nothing changed."""
    found = plan(snapshot.decode(data).definition, definition(section))
    return found.sentence() if found.changed else None


def carry_over(
    state: SectionState, edit: Plan, saved: Definition, now: Definition, time: int
) -> None:
    """Make the state that was learned until this time fit the new definition."""
    history, tracker = state.history, state.tracker
    if edit.outcome in ("kept", "converted") and (edit.roles or edit.outcome == "converted"):
        tracker.excuse_next_step()
    if edit.outcome == "kept":
        return
    history.trend.close_point(())
    state.estimate = None
    if edit.outcome == "converted":
        # At one flow and loss, λ goes with D⁵ / L and Re with 1 / D.
        widening = now["diameter"] / saved["diameter"]
        factor = widening**5 * saved["length"] / now["length"]
        history.edits.append(Edit(time, factor))
        state.progress.duty /= factor
        history.trend.duty_before = history.trend.duty_latest = (
            state.progress.duty,
            state.progress.windows,
        )
        tracker.convert(factor, 1 / widening)
        return
    history.edits.append(Edit(time, voids=edit.outcome == "void"))
    history.was_plausible = False
    if edit.outcome == "bridged":
        tracker.expect_step(time, doubt_offset=True)
        return
    state.fluid = FluidState()
    tracker.start_afresh()
    if edit.outcome == "void":
        state.tracker, state.watch = Tracker(wanted_baseline=time), ResistanceWatch()
        alerts = state.alerts
        for key, alert in list(alerts.open.items()):
            alerts.resolve(key, max(time, alert.time) + 1000, "The section starts afresh.")
        if history.began:
            alerts.fire("baseline_reset", time + 2000, "warning", edit.sentence())
