"""Carry a section's state through an edit of its configuration, discarding the least it must."""

import numpy as np
from msgspec import structs

from pipedrift.config.section import Section
from pipedrift.config.sensors import ROLES, Sensor
from pipedrift.config.units import Unit
from pipedrift.engine.alerting.resistance import ResistanceWatch
from pipedrift.engine.history.records import GROSS_RATIO, Edit
from pipedrift.engine.identification.tracker import Tracker
from pipedrift.engine.results import Estimate
from pipedrift.engine.sampling.buffer import SavedChannel
from pipedrift.engine.sampling.fluids.base import FluidState
from pipedrift.engine.state import SectionState
from pipedrift.engine.stored import snapshot
from pipedrift.engine.stored.definition import Definition, SensorEntry, completed, definition
from pipedrift.engine.stored.outcomes import Plan, plan

_SECOND_MS = 1000  # rows of one kind and section must differ in time
_NEGLIGIBLE = 0.001  # of λ: far inside the interval of any figure of the wall
_FRICTION_COLUMNS = (
    *("friction_factor", "friction_factor_low", "friction_factor_high"),
    *("baseline_friction_factor", "rmse"),
)
_REYNOLDS_COLUMNS = ("reynolds", "reynolds_min", "reynolds_max")
_WALL_COLUMNS = tuple(
    name
    for name in Estimate.__struct_fields__
    if name in ("k", "baseline_k", "effective_bore_m", "hazen_williams_c")
    or name.startswith(("k_", "roughness_", "baseline_roughness_", "deposit_", "efficiency_"))
)


def foresee(section: Section, data: bytes) -> str | None:
    """In a sentence or two, what restoring this snapshot would do. None where nothing changed."""
    found = plan(snapshot.decode(data).definition, definition(section))
    return found.sentence() if found.changed else None


def apply(saved: snapshot.Snapshot, section: Section) -> Plan:
    """Make a snapshot's state and buffered readings fit the section as it is configured now."""
    now = definition(section)
    then = completed(saved.definition, now)
    edit, sensors = plan(then, now), dict(section.sensors.given())
    if not edit.changed:
        return edit
    # Readings that have shown a unit to be wrong would spoil the new fit.
    is_sound = bool(saved.state.estimate) and not _is_implausible(saved.state)
    times = (np.frombuffer(each.time_steps, "<i8").sum() for each in saved.channels.values())
    _carry_over(saved.state, edit, then, now, saved.closed_until, int(max(times, default=0)))
    for role in edit.rescaled & saved.channels.keys():
        old = saved.channels.pop(role)
        if not (is_sound and role in sensors):
            continue
        if new := _in_new_unit(old, SensorEntry(*then[role]), sensors[role]):
            saved.channels[role] = new
    return edit


def _carry_over(
    state: SectionState, edit: Plan, saved: Definition, now: Definition, time: int, newest: int
) -> None:
    """Make the state that was learned until `time` fit. Readings are buffered up to `newest`."""
    history, tracker, outcomes = state.history, state.tracker, set(edit.outcomes.values())
    if edit.outcome == "void":
        _begin_again(state, edit, time)
        return
    _end_faults_of_old_tags(state, saved, now, time)
    if edit.changed != ["window"]:
        tracker.excuse_next_step(newest)
        if not history.began and tracker.held_baseline is not None:
            tracker.want_baseline(time, time)  # no λ could be told, which this edit may mend
    # The fit would not notice that the readings have a new meaning, or rests on the wrong one.
    is_restless = tracker.follower and tracker.follower.scatter.restless
    if (edit.rescaled and is_restless) or (
        _is_implausible(state) and (edit.rescaled or "bridged" in outcomes)
    ):
        outcomes.add("refitted")
    if outcomes == {"kept"}:
        return
    history.trend.close_point()
    if "converted" in outcomes:
        _convert(state, saved, now, time)
    if outcomes <= {"kept", "converted"}:
        return
    history.add_edit(Edit(time))
    if "referred" in outcomes:
        tracker.move_reference()
    if "bridged" in outcomes:
        tracker.expect_step(time, doubt_offset=True)
    if "refitted" in outcomes:
        state.fluid = FluidState()
        tracker.start_afresh()


def _is_implausible(state: SectionState) -> bool:
    return state.estimate is not None and state.estimate.status == "implausible"


def _convert(state: SectionState, saved: Definition, now: Definition, time: int) -> None:
    """At one flow and loss, λ goes with D⁵ / L and Re with 1 / D."""
    widening = now["diameter"] / saved["diameter"]
    factor = widening**5 * saved["length"] / now["length"]
    trend, progress = state.history.trend, state.progress
    state.history.add_edit(Edit(time, factor))
    state.history.was_plausible &= factor < GROSS_RATIO
    progress.duty /= factor
    trend.duty_before = trend.duty_latest = trend.duty_before[0] / factor, trend.duty_before[1]
    state.tracker.convert(factor, 1 / widening)
    if estimate := state.estimate:
        columns: dict[str, float | None] = {
            name: (value := getattr(estimate, name)) and value * scale
            for names, scale in ((_FRICTION_COLUMNS, factor), (_REYNOLDS_COLUMNS, 1 / widening))
            for name in names
        }
        if abs(factor - 1) > _NEGLIGIBLE:
            columns |= dict.fromkeys(_WALL_COLUMNS)  # the next sample gives them again
        state.estimate = structs.replace(estimate, **columns)


def _begin_again(state: SectionState, edit: Plan, time: int) -> None:
    history, alerts = state.history, state.alerts
    history.trend.close_point()
    history.add_edit(Edit(time, voids=True))
    history.was_plausible = False
    state.fluid, state.watch, state.estimate = FluidState(), ResistanceWatch(), None
    state.tracker = Tracker(wanted_baseline=time)
    for key, alert in list(alerts.open.items()):
        if key != "baseline_reset" or alert.time < time:
            alerts.resolve(key, max(time, alert.time) + _SECOND_MS, "The section starts afresh.")
    if history.began and "baseline_reset" not in alerts.open:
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
    if not (new := sensor.unit) or sensor.is_counter:
        return None
    datum = new.kind, new.absolute, new.base_temperature, new.above_datum
    if datum != (old.kind, old.absolute, old.base_temperature, old.above_datum):
        return None
    unit = Unit("", new.kind, old.scale, old.offset, reciprocal=old.reciprocal)
    values = new.from_si(unit.to_si(np.frombuffer(channel.values, "<f8")))
    return structs.replace(channel, values=values.astype("<f8").tobytes())
