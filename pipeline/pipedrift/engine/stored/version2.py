"""Migrate a section's state from format 2, which kept daily levels where format 3 keeps samples.

Each level becomes a row at the reference point, and each baseline one that the fit must pass
through. The shape of the curve is learned again.
"""

import math
from typing import Any

import numpy as np

from pipedrift.engine.alerting.resistance import Reported
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.history import record
from pipedrift.engine.history.changes import Change, edit_between
from pipedrift.engine.history.memory import History
from pipedrift.engine.identification.reference import Reference, Usage
from pipedrift.engine.stored.packing import plain
from pipedrift.notation.times import DAY_MS, HOUR_MS

Fields = dict[str, Any]
_LEVEL = ("friction", "deviation", "offset", "offset_part", "per_pascal", "duty")
_POINT = np.dtype([("time", "<i8"), *((name, "<f4") for name in _LEVEL)])
_SETTLING_MS = 18 * HOUR_MS  # for which a level lagged behind a step
_PINNED = 0.0005  # of ln λ, for a baseline
_WORST_OFFSET = 5.0  # of its prior deviation; a larger one explained some other fault


def migrate(old: Fields) -> Fields:
    """The plain content of format 2 as that of format 3."""
    past, follower = old["history"], old["tracker"]["follower"]
    history, reported = History(), Reported(cycle_start=old["watch"]["cycle_start"])
    history.configured, history.declared = past["configured"], past["declared"]
    levels = _levels(past)
    void = max((each["time"] for each in past["edits"] if each["voids"]), default=0)
    history.cycles = _closed_cycles(old["section"], past, levels, void)
    if follower and old["tracker"]["reference"] and past["began"]:
        _carry_on(history, old, [each for each in levels if each["time"] > void], void)
        steps = [each for each in history.changes if each.origin == "found"]
        reported.step = steps[-1] if steps else None
        if any(each["lowered"] for each in past["baselines"][-1:]):
            reported.lowered = reported.cycle_start
    dropped = ("history", "progress", "tracker", "watch", "premises")
    return {name: value for name, value in old.items() if name not in dropped} | {
        "time": old["progress"]["time"],
        "history": plain(history),
        "reported": plain(reported),
        "tracking": None,
    }


def _levels(past: Fields) -> list[Fields]:
    """The trend's and the baselines', in time order and for today's geometry."""
    trend = past["trend"]
    points = np.frombuffer(trend["packed"], _POINT)
    levels = [dict(zip(("time", *_LEVEL), each, strict=True)) for each in points.tolist()]
    if trend["latest"]:
        (before, counted), (total, count) = trend["duty_before"], trend["duty_latest"]
        levels.append(trend["latest"] | {"duty": (total - before) / max(count - counted, 1)})
    for start, each in {each["cycle_start"]: each for each in past["baselines"]}.items():
        levels.append(each["level"] | {"start": start, "lowered": each["lowered"], "duty": 0.0})
    for level in levels:
        later = (e["factor"] for e in past["edits"] if e["factor"] and e["time"] >= level["time"])
        factor = math.prod(later)
        level["friction"], level["duty"] = level["friction"] * factor, level["duty"] / factor
    return sorted((each for each in levels if each["friction"] > 0), key=lambda each: each["time"])


def _closed_cycles(section: str, past: Fields, levels: list[Fields], void: int) -> list[Cycle]:
    """Those before an edit that voided the baseline, which no fit will see again."""
    starts = [each for each in levels if "start" in each and each["start"] < void]
    ends, cycles = [*(each["start"] for each in starts[1:]), void], []
    declared = [time for time, kind in past["configured"] + past["declared"] if kind == "cleaning"]
    records = [past["began"], *(each["time"] for each in past["edits"] if each["voids"])]
    for first, end in zip(starts, ends, strict=False):
        last = max((e for e in levels if e["time"] <= end), key=lambda e: e["time"], default=first)
        start = first["start"]
        cycle = Cycle(time=end, section=section, start_time=start, end_time=end, state="closed")
        if start not in records:
            cycle.origin = "declared" if start in declared else "detected"
        cycle.start_friction_factor, cycle.end_friction_factor = first["friction"], last["friction"]
        cycle.resistance_change = last["friction"] / first["friction"] - 1
        cycles.append(cycle)
    return cycles


def _carry_on(history: History, old: Fields, levels: list[Fields], void: int) -> None:
    if not any("start" in each for each in levels):
        return
    past, follower, now = old["history"], old["tracker"]["follower"], old["progress"]["time"]
    history.began, history.has_baseline, history.recalibrated = max(past["began"], void), True, now
    history.origin = "record" if void else past["first_origin"]
    history.plausible_until = now * past["was_plausible"]
    history.usage, history.reference = (
        Usage(**follower["usage"]),
        Reference(**old["tracker"]["reference"]),
    )
    scatter, scale = history.scatter, follower["curve"]["scale"]
    scatter.white, scatter.wander = follower["noise"]["white"], follower["noise"]["wander"]
    scatter.swing = min(max(scatter.swing, (follower["scatter"]["swing"] / scale) ** 2), 1.0)

    steps = [each for each in past["steps"] if each["since"] > history.began]
    levels = _filled(_with_open_rise(old, levels, steps))
    works = [
        t for t, kind in history.events if kind == "recalibration" and past["folded"] < t < now
    ]
    works += [each["time"] for each in past["edits"] if not (each["factor"] or each["voids"])]
    works = [time for time in works if time > history.began]
    lagging = [(s["since"], max(s["seen"], s["since"] + _SETTLING_MS)) for s in steps]
    lagging += [(time, time + _SETTLING_MS) for time, _ in history.events if time < now]
    rows, before = [], history.began
    for level in levels:
        time, work = level["time"], level["duty"] * (level["time"] - before) / 1000
        if "start" in level:
            # Unless an edit lies between them, a baseline stands for its cycle's first hours.
            is_moved = not (level["lowered"] or any(level["start"] < t <= time for t in works))
            rows.append(_row(history.reference, level["start"] if is_moved else time, level, 0.0))
        elif level is levels[-1] or not any(since < time < until for since, until in lagging):
            rows.append(_row(history.reference, time, level, work))
            rows[-1]["samples"] = (
                min(time - before, DAY_MS) / (old["definition"]["window"] * 1000) + 1
            )
            before = time
    if abs(offset := levels[-1]["offset"]) < _WORST_OFFSET * follower["offset_sd"]:
        rows.append(_offset_row(rows[-1], offset, follower))
    table = record.unpack(b"".join(each.tobytes() for each in rows))
    history.rows = bytearray(table.tobytes())
    history.duty.daily = [each["duty"] for each in levels[-30:] if each["duty"]]

    times = [history.began, *table["time"].tolist()]
    for time in works:
        history.changes += edit_between(time, time + 1)
    for step in steps:
        if not any(abs(step["since"] - time) < 2 * DAY_MS for time in works):
            start = max(time for time in times if time < step["since"])
            change = Change(start, step["since"], size=step["size"], confirmed=step["seen"])
            change.cause = "dip" if step["came_back"] else "minor"
            history.changes.append(change)


def _filled(levels: list[Fields]) -> list[Fields]:
    """Format 1 kept nothing between its baseline and now. An even rise is the likeliest."""
    first, last = levels[0], levels[-1]
    span, rise = last["time"] - first["time"], last["friction"] / first["friction"] - 1
    if len(levels) > 2 or span < 7 * DAY_MS:
        return levels
    between = [
        {
            "time": first["time"] + round(share * span),
            "friction": first["friction"] * (1 + share * rise),
            "deviation": _PINNED + abs(rise) * share * (1 - share) / 2,
            "duty": last["duty"],
        }
        for share in (0.1, 0.25, 0.5)
    ]
    return [first, *between, last]


def _with_open_rise(old: Fields, levels: list[Fields], steps: list[Fields]) -> list[Fields]:
    """Format 1 kept no steps but the open one, by the level before it."""
    watch, alert = old["watch"], old["open_alerts"].get("resistance_step")
    if steps or not alert or watch["raised"] <= 1:
        return levels
    since, baseline = alert["time"] - HOUR_MS, [each for each in levels if "start" in each][-1]
    steps.append(
        {"since": since, "size": math.log(watch["raised"]), "seen": since, "came_back": False}
    )
    friction = baseline["friction"] * watch["before_step"]
    before = {
        "time": since - 1,
        "friction": friction,
        "deviation": baseline["deviation"],
        "duty": 0.0,
    }
    return sorted([*levels, before | {"offset": 0.0}], key=lambda each: each["time"])


def _row(reference: Reference, time: int, level: Fields, work: float) -> record.Rows:
    row, friction, is_baseline = np.zeros(1, record.ROW), level["friction"], "start" in level
    row["since"] = row["time"] = row["until"] = time
    row["kind"] = record.LEVEL if is_baseline else record.TURBULENT
    row["samples"], row["work"], row["level"] = 1.0, work, math.log(friction)
    row["friction"] = row["scale"] = friction
    row["noise"] = (friction * (_PINNED if is_baseline else level["deviation"])) ** 2
    row["log_flow"], row["log_reynolds"] = math.log(reference.flow), math.log(reference.reynolds)
    return row


def _offset_row(last: record.Rows, offset: float, follower: Fields) -> record.Rows:
    """As if the line had been seen at rest."""
    row, per_pascal = last.copy(), last["scale"] / (abs(follower["usage"]["loss"]) + 1.0)
    row["kind"], row["work"], row["per_pascal"] = record.REST, 0.0, per_pascal
    row["friction"], row["noise"] = (
        offset * per_pascal,
        (follower["offset_sd"] / 4 * per_pascal) ** 2,
    )
    return row
