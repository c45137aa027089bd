"""Carry a section's state through an edit of its configuration, discarding the least it must."""

import math

import numpy as np
from msgspec import structs

from pipedrift.config.pipeline.section import Section
from pipedrift.config.pipeline.sensors import ROLES, Sensor
from pipedrift.config.units import Unit
from pipedrift.engine.alerting.resistance import Reported
from pipedrift.engine.history import record
from pipedrift.engine.history.changes import edit_between
from pipedrift.engine.history.memory import History
from pipedrift.engine.history.model import Scatter
from pipedrift.engine.identification.reference import Usage
from pipedrift.engine.sampling.buffer import SavedChannel
from pipedrift.engine.sampling.channels import role_of
from pipedrift.engine.sampling.edges import window_end
from pipedrift.engine.sampling.fluids.base import FluidState
from pipedrift.engine.state import SectionState, Tracking
from pipedrift.engine.stored import snapshot
from pipedrift.engine.stored.definition import Definition, SensorEntry, completed, definition
from pipedrift.engine.stored.outcomes import Plan, plan

_SECOND_MS = 1000  # rows of one kind and section must differ in time
_GROSS = math.log(2)  # a step of more came from a new unit, if an edit of that unit follows


def foresee(section: Section, data: bytes) -> str | None:
    """In a sentence or two, what restoring this snapshot would do. None where nothing changed."""
    found = plan(snapshot.decode(data).definition, definition(section))
    return found.sentence() if found.changed else None


def apply(saved: snapshot.Snapshot, section: Section) -> Plan:
    """Make a snapshot's state and buffered readings fit the section as it is configured now."""
    now = definition(section)
    then = completed(saved.definition, now)
    edit, sensors = plan(then, now), dict(section.roles())
    if not edit.changed:
        return edit
    # Readings that have shown a unit to be wrong would spoil the new fit.
    is_sound = bool(saved.state.estimate) and not _is_implausible(saved.state)
    times = (np.frombuffer(each.time_steps, "<i8").sum() for each in saved.channels.values())
    newest = max(saved.closed_until, int(max(times, default=0)))
    if edit.outcome == "void":
        _begin_again(saved.state, edit, saved.closed_until)
    else:
        _end_faults_of_old_tags(saved.state, then, now, saved.closed_until)
        _carry_over(section, saved.state, edit, then, window_end(section, newest))
    for name in [name for name in saved.channels if role_of(name) in edit.rescaled]:
        old, role = saved.channels.pop(name), role_of(name)
        if not (is_sound and role in sensors):
            continue
        if new := _in_new_unit(old, SensorEntry(*then[role]), sensors[role]):
            saved.channels[name] = new
    return edit


def _carry_over(
    section: Section, state: SectionState, edit: Plan, saved: Definition, settled: int
) -> None:
    """Make the history fit. Readings with the old meaning are buffered until `settled`."""
    history, outcomes = state.history, set(edit.outcomes.values())
    if not history.reference or edit.changed == ["window"]:
        return
    if _is_implausible(state) and not history.cycles:
        _forget(state)  # the mistake hid all, so there is no baseline to lose
        return
    if "converted" in outcomes:
        _convert(history, section.diameter / saved["diameter"], section.length / saved["length"])
    if "referred" in outcomes:
        usual = structs.replace(history.usage, flow=history.reference.flow)
        history.reference = usual.reference(section)
    state.tracking.curve, history.peaks = None, []
    if edit.rescaled or outcomes & {"bridged", "refitted"} or set(edit.changed) & set(ROLES):
        history.changes += edit_between(state.time, settled)
        sound_until = _sound_until(state, bool(edit.rescaled))
        if edit.rescaled or "refitted" in outcomes or _is_implausible(state):
            _keep_levels(history, sound_until)
            state.fluid, state.tracking = FluidState(), Tracking()


def _is_implausible(state: SectionState) -> bool:
    return state.estimate is not None and state.estimate.status == "implausible"


def _sound_until(state: SectionState, is_rescaled: bool) -> int:
    """When the configuration last fitted the readings. Now, if it never has."""
    step, until = state.reported.step, state.time
    if _is_implausible(state):
        until = state.history.plausible_until or until
    if is_rescaled and step and abs(step.size) > _GROSS and "resistance_step" in state.alerts.open:
        until = min(until, step.start)
    return until


def _keep_levels(history: History, until: int) -> None:
    """Forget the curve's shape and the offset, and the rows after this time."""
    rows = record.unpack(history.rows)
    rows = rows[(rows["kind"] != record.REST) & (rows["time"] <= until)]
    assert history.reference
    history.rows = bytearray(record.as_levels(rows, history.reference.reynolds).tobytes())
    history.changes = [
        each
        for each in history.changes
        if each.origin == "edit" or (each.end <= until and not each.is_zero)
    ]
    walks = {name: getattr(history.scatter, name) for name in ("level_walk", "rate_walk")}
    history.usage, history.scatter, history.unrest = Usage(), Scatter(**walks), History().unrest


def _convert(history: History, widening: float, lengthening: float) -> None:
    """At one flow and loss, λ goes with D⁵ / L and Re with 1 / D."""
    factor, rows, usage = widening**5 / lengthening, record.unpack(history.rows), history.usage
    record.rescale(rows, factor)
    rows["log_reynolds"] -= math.log(widening)
    history.rows = bytearray(rows.tobytes())
    history.duty.rescale(1 / factor)
    history.cleanest = history.cleanest and history.cleanest * factor
    history.plausible_until *= math.log(factor) < _GROSS
    assert history.reference
    reynolds = history.reference.reynolds / widening
    history.reference = structs.replace(history.reference, reynolds=reynolds)
    usage.log_reynolds -= math.log(widening)
    usage.reynolds_min, usage.reynolds_max = (
        usage.reynolds_min / widening,
        usage.reynolds_max / widening,
    )


def _forget(state: SectionState) -> None:
    state.history = History(configured=state.history.configured, declared=state.history.declared)
    state.fluid, state.tracking, state.reported = FluidState(), Tracking(), Reported()
    state.estimate = None


def _begin_again(state: SectionState, edit: Plan, time: int) -> None:
    alerts, cycles = state.alerts, state.history.cycles
    _forget(state)
    state.history.cycles = [
        structs.replace(row, state="closed", end_time=time) if row.state == "open" else row
        for row in cycles
    ]
    for key, alert in list(alerts.open.items()):
        if key != "baseline_reset" or alert.time < time:
            alerts.resolve(key, max(time, alert.time) + _SECOND_MS, "The section starts afresh.")
    if cycles and "baseline_reset" not in alerts.open:
        alerts.fire("baseline_reset", time + 2 * _SECOND_MS, "warning", edit.sentence())


def _end_faults_of_old_tags(
    state: SectionState, saved: Definition, now: Definition, time: int
) -> None:
    """They return under the new names, if their cause is still there."""
    old, new = ({d[role][0] for role in ROLES if role in d} for d in (saved, now))
    for key, alert in list(state.alerts.open.items()):
        if alert.sensor and not (old - new).isdisjoint([alert.sensor, *alert.sensor.split(" - ")]):
            when = max(time, alert.time) + _SECOND_MS
            state.alerts.resolve(key, when, "The sensor's settings were changed.")


def _in_new_unit(channel: SavedChannel, old: SensorEntry, sensor: Sensor) -> SavedChannel | None:
    """The readings with the meaning that they had. None where that takes more than the units.

    A counter's are not converted: were the old unit wrong, the next total would be a leap.
    """
    if not sensor.unit or sensor.is_counter:
        return None
    new = sensor.reading_unit
    datum = new.kind, new.absolute, new.base_temperature, new.above_datum
    if datum != (old.kind, old.absolute, old.base_temperature, old.above_datum):
        return None
    unit = Unit("", new.kind, old.scale, old.offset, reciprocal=old.reciprocal)
    values = new.from_si(unit.to_si(np.frombuffer(channel.values, "<f8")))
    return structs.replace(channel, values=values.astype("<f8").tobytes())
