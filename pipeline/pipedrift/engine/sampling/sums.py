"""A role whose value is the sum of several channels, some of them subtracted.

Each part is sampled by itself, so the parts may report at different times.
"""

import math
from collections.abc import Mapping

from pipedrift.config.pipeline.section import Section
from pipedrift.config.pipeline.sensors import Sensor
from pipedrift.engine.sampling.channels import channels_of
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.engine.sampling.windows import CyclingSignals, Signal, Signals
from pipedrift.hydraulics.types import Values


def signed_sum(sensor: Sensor, parts: list[Values]) -> Values:
    """Of its parts' values in SI. A unit's own zero, as that of °C, counts once."""
    zero = sensor.scale.offset
    terms = zip(sensor.terms, parts, strict=True)
    return sum((sign * (part - zero) for (_, sign), part in terms), zero)


class SummedRoles:
    """The summed roles of one section. It is false where there are none."""

    def __init__(self, section: Section) -> None:
        self._sums = {
            role: (sensor, list(channels_of(role, sensor)))
            for role, sensor in section.roles()
            if sensor.tags
        }

    def __bool__(self) -> bool:
        return bool(self._sums)

    def add_to(self, signals: Signals) -> None:
        """Put each sum's signal beside those of its parts."""
        for role, (sensor, names) in self._sums.items():
            signals[role] = _summed(sensor, [signals[name] for name in names])
        if isinstance(signals, CyclingSignals):
            for plateau in signals.plateaus:
                self.add_to(plateau.signals)

    def magnification(self, values: Mapping[str, float], point: OperatingPoint) -> float:
        """Σ |meter's flow| / |net flow| at the ends: above 1 where meters are subtracted."""
        metered = total = 0.0
        for role in ("inlet_flow", "outlet_flow"):
            if values.get(role) and (flow := abs(getattr(point, role))):
                names = self._sums[role][1] if role in self._sums else [role]
                metered += flow * sum(abs(values[name] / values[role]) for name in names)
                total += flow
        return metered / total if total else 1.0


def _summed(sensor: Sensor, parts: list[Signal]) -> Signal:
    """Noise adds in squares. Any other scatter is the line's, and may be in step in all parts."""
    # A meter that stands at zero says nothing of how closely the others are followed.
    active = [each for each in parts if each.mean or each.changes] or parts
    count = max(each.count for each in active)
    noises = [
        each.noise * math.sqrt(count / (each.count or 1)) for each in parts if each.noise >= 0
    ]
    white = [min(each.scatter, each.noise) if each.noise >= 0 else 0.0 for each in parts]
    moving = sum(math.sqrt(each.scatter**2 - w**2) for each, w in zip(parts, white, strict=True))
    steps = [each.least_step for each in parts if each.least_step < math.inf]
    return Signal(
        mean=float(signed_sum(sensor, [each.mean for each in parts])),
        trend=sum(sign * each.trend for (_, sign), each in zip(sensor.terms, parts, strict=True)),
        scatter=math.hypot(moving, *white),
        noise=math.hypot(*noises) if noises else math.nan,
        least_step=max(steps, default=math.inf),
        coverage=min(each.coverage for each in parts),
        count=count,
        changes=max(each.changes for each in parts),
        gap=max(each.gap for each in active),
        out_of_range=math.nan,
    )
