"""Operating points from a table of steady values, which has no times."""

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.channels import channels_of, valid_range
from pipedrift.engine.sampling.conditions import (
    OperatingPoint,
    constants,
    flow_regime,
    is_laminar,
)
from pipedrift.engine.sampling.fluids import fluid_of
from pipedrift.engine.sampling.sums import SummedRoles, signed_sum
from pipedrift.hydraulics.types import Floats


def usable_points(
    section: Section, columns: Mapping[str, Floats]
) -> tuple[list[OperatingPoint], Counter[Verdict]]:
    """The rows of turbulent flow, or else those of laminar, and the count of the rest by reason.

    `columns` holds every tag of the section, in its configured unit.
    """
    rows = len(columns[section.tags[0]])
    table = {role: np.full(rows, value) for role, value in constants(section).items()}
    impossible = np.zeros(rows, bool)
    for role, sensor in section.roles():
        channels = channels_of(role, sensor)
        for (name, part), (tag, _) in zip(channels.items(), sensor.terms, strict=True):
            column = columns[tag] * part.factor + part.offset
            low, high = valid_range(section, name, part)
            impossible |= (column < low) | (column > high)
            table[name] = part.scale.to_si(column)
        if sensor.tags:
            table[role] = np.asarray(signed_sum(sensor, [table[name] for name in channels]))
    met = np.array([np.ones(rows), *(each.holds(columns[each.tag]) for each in section.only_when)])
    reasons: dict[Verdict, NDArray[np.bool_]] = {
        "excluded": np.any(met == 0, axis=0),
        "no_data": np.any(np.isnan(met), axis=0),
        "sensor_fault": impossible,
    }
    set_aside, kept = Counter[Verdict](), np.ones(rows, bool)
    for reason, found in reasons.items():
        set_aside[reason], kept = int((kept & found).sum()), kept & ~found
    fluid, pipe, sums = fluid_of(section), section.pipe, SummedRoles(section)
    turbulent, laminar = list[OperatingPoint](), list[OperatingPoint]()
    for row in np.column_stack(list(table.values()))[kept].tolist():
        values = dict(zip(table, row, strict=True))
        point = fluid.point(values)
        if verdict := flow_regime(section, point) if point.is_known else "no_data":
            set_aside[verdict] += 1
            continue
        point.magnification = sums.magnification(values, point)
        weight, log_flow, _, _ = point.loading(pipe)
        flow = math.exp(log_flow)
        if point.offtakes:
            # The estimators take no metered offtakes: give them the uniform flow of equal λ and Re.
            point.inlet_flow = point.outlet_flow = point.direction * flow
            point.loss, point.offtakes = point.loss * flow * flow / weight, ()
        (laminar if is_laminar(pipe, pipe.reynolds(flow, point.viscosity)) else turbulent).append(
            point
        )
    if turbulent:
        set_aside["laminar"] += len(laminar)
    return turbulent or laminar, +set_aside
