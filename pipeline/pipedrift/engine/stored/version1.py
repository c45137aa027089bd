"""Migrate a section's state from format 1, whose fields were those of the working classes then."""

import math
from typing import Any

import numpy as np

from pipedrift.engine.stored import fluids, sampling
from pipedrift.engine.stored.packing import plain

Fields = dict[str, Any]
# Format 1 had eight states, with the wander in units of λ. Format 2 gives it unit variance, and
# appends the swing and the laminar level.
_WANDER, _STATES = 6, 8


def migrate(old: Fields) -> Fields:
    """The plain content of format 1 as that of format 2."""
    state = old["state"]
    tracker, baseline, time = state["tracker"], state["baseline"], state["heard_until"]
    # The baseline was recorded when it had been learned; its cycle began when the learning did.
    start = tracker["learning_since"] or 0
    has_baseline = tracker["has_baseline"] and baseline["epoch"] == tracker["epoch"]
    watch = {name: value for name, value in state["watch"].items() if name != "epoch"}
    if queued := watch["queued"]:
        watch["queued"] = queued | {"kind": "rise" if queued["size"] > 0 else "fall"}
    return {
        "section": state["book"]["section"],
        "definition": old["definition"],
        "closed_until": old["closed_until"],
        "channels": sampling.channels_from_v1(old),
        "open_alerts": state["book"]["open"],
        "waited": state["book"]["waited"],
        "history": _history(state, start if has_baseline else 0),
        "sampling": sampling.from_v1(state),
        "fluid": fluids.from_v1(state),
        "progress": {
            "time": time,
            # Which events it had applied is not known, only that the last was at this time.
            "applied": [[state["declared_until"], kind] for kind in ("cleaning", "recalibration")],
            "after_event": False,
            "duty": 0.0,
            "windows": 0,
        },
        "tracker": {
            "follower": tracker["curve"] and _follower(tracker),
            "reference": tracker["reference"],
            "suspicion": tracker["suspicion"],
            "step_group": tracker["episode"],
            "came_with_flow": False,
            "dip": None,
            "slide": None,
            "raised": None,
            "excused": 0,
            "excused_after": 0,
            "last_fall": start,
            "returns_until": 0,
            "held_baseline": start if tracker["has_baseline"] else None,
            "wanted_baseline": None if tracker["has_baseline"] else start,
            "learning_since": start,
            "learning_samples": tracker["learning_samples"],
        },
        "watch": watch | {"cycle_start": start if has_baseline else 0},
        "estimate": state["estimate"],
    }


def _history(state: Fields, start: int) -> Fields:
    old, baselines, latest = state["baseline"], [], None
    estimate = state["estimate"] or {}
    if start and (friction := old["friction_factor"]) > 0:
        level = {
            "time": old["since"],
            "friction": friction,
            "deviation": old["deviation"] / friction,
            "offset": estimate.get("pressure_offset_pa") or 0.0,
            "offset_part": 0.0,
            "per_pascal": 0.0,
        }
        baselines.append(
            {"cycle_start": start, "level": level, "lowered": False}
            | {name: old[name] for name in ("roughness", "fixed")}
        )
        if estimate.get("friction_factor"):
            latest = level | {"time": estimate["time"], "friction": estimate["friction_factor"]}
    return {
        "began": start if baselines else 0,
        "first_origin": "record",
        "forgotten": 0,
        "folded": 0,
        "learned": start if baselines else 0,
        "reviewed": state["heard_until"],
        "trend": {
            "packed": b"",
            "latest": latest,
            "duty_before": [0.0, 0],
            "duty_latest": [0.0, 0],
        },
        "baselines": baselines,
        "steps": [],
        "edits": [],
        "configured": [],
        "declared": [],
        "was_plausible": bool(baselines),
    }


def _follower(tracker: Fields) -> Fields:
    curve, scale = tracker["curve"], tracker["curve"]["scale"]
    mean, covariance = np.zeros(_STATES + 2), np.diag([0.0] * _STATES + [1.0, scale**2])
    unit = np.ones(_STATES)
    unit[_WANDER] = 1 / (math.sqrt(tracker["noise"]["wander"]) * scale)
    mean[:_STATES] = np.frombuffer(curve["mean"][1], "<f8") * unit
    old = np.frombuffer(curve["covariance"][1], "<f8").reshape(_STATES, _STATES)
    covariance[:_STATES, :_STATES] = old * unit * unit[:, None]
    kept = ("time", "offset_sd", "noise", "quality", "zero", "lag", "agile_until")
    counts = dict.fromkeys(("first_day", "day", "short_count", "long_count"), 0)
    sums = dict.fromkeys(("total", "flow_total", "weight", "short", "long", "swing"), 0.0)
    return {name: tracker[name] for name in kept} | {
        "curve": curve
        | {"mean": plain(mean), "covariance": plain(covariance)}
        | {"laminar_reynolds": 64 / scale, "held_friction": 0.0, "held_dose": []},
        "usage": tracker["usage"] | {"direction": 1.0},
        "scatter": {"days": [], "levels": [], "flows": [], "memory": 10.0, "restless": False}
        | counts
        | sums,
        "flow": 0.0,
        "has_stood_still": False,
        "usual_row": [],
        "usual_loss": 0.0,
    }
