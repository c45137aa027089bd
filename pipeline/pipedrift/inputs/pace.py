"""The window that suits a record whose readings are far apart, as daily figures are."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, time
from zoneinfo import ZoneInfo

import numpy as np

from pipedrift.config.pipeline.section import Section
from pipedrift.config.settings import Settings
from pipedrift.inputs.archiving import (
    DAY,
    Advice,
    Trace,
    duration_text,
    hydraulic_traces,
    is_regular,
    sentences,
)

_WINDOW: float = Section.model_fields["window"].default


def pace_lines(settings: Settings, traces: Mapping[str, Trace]) -> list[str]:
    """A sentence for the sections whose windows do not suit their readings."""
    advice = {}
    for each in settings.section:
        own = list(hydraulic_traces(each, traces).values())
        if not each.window_timezone and (
            pace := pace_of(own, settings.input.timezone, each.window)
        ):
            advice[f"Section {each.id}"] = pace
    return sentences(advice)


def pace_of(traces: Sequence[Trace], zone: str | None, window: float = _WINDOW) -> Advice | None:
    """A section's keys, from its pressures and flows. None where this window suits them."""
    steps = [np.diff(each.seconds) for each in traces]
    if not steps or not all(map(is_regular, steps)):
        return None
    step = min(float(np.median(each)) for each in steps)
    keys = {"window": duration_text(step)} if step > 1.5 * window else {}
    if zone and step == DAY and (keys or window == DAY):
        stamps = traces[0].seconds[:: max(len(traces[0].seconds) // 12, 1)].tolist()
        local, in_utc = (
            all(datetime.fromtimestamp(each, clock).time() == time() for each in stamps)
            for clock in (ZoneInfo(zone), UTC)
        )
        if local and not in_utc:
            keys["window_timezone"] = zone
    return Advice(f"readings come every {duration_text(step)}", keys) if keys else None
