"""Operating points from a table of steady values, which has no times."""

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np

from pipedrift.config.section import Section
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.channels import valid_range
from pipedrift.engine.sampling.conditions import (
    OperatingPoint,
    constants,
    flow_regime,
    is_laminar,
)
from pipedrift.engine.sampling.fluids import fluid_of
from pipedrift.hydraulics.types import Floats


def usable_points(
    section: Section, columns: Mapping[str, Floats]
) -> tuple[list[OperatingPoint], Counter[Verdict]]:
    """The rows of turbulent flow, as measured, and the count of the others by reason.

    `columns` holds every tag of the section, in its configured unit.
    """
    rows = len(columns[section.sensors.tags[0]])
    table = {role: np.full(rows, value) for role, value in constants(section).items()}
    impossible = np.zeros(rows, bool)
    for role, sensor in section.sensors.given():
        if sensor.tag:
            column, (low, high) = columns[sensor.tag], valid_range(section, sensor)
            impossible |= (column < low) | (column > high)
            table[role] = sensor.scale.to_si(column)
    points, fluid, pipe = [], fluid_of(section), section.pipe
    set_aside: Counter[Verdict] = Counter()
    if impossible.any():
        set_aside["sensor_fault"] = int(impossible.sum())
    for values in np.column_stack(list(table.values()))[~impossible].tolist():
        point = fluid.point(dict(zip(table, values, strict=True)))
        if verdict := flow_regime(section, point) if point.is_known else "no_data":
            set_aside[verdict] += 1
        elif is_laminar(pipe, pipe.reynolds(math.exp(point.loading(pipe).mean), point.viscosity)):
            set_aside["laminar"] += 1  # the papers' estimators know turbulent flow alone
        else:
            points.append(point)
    return points, set_aside
