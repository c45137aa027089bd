"""One fit of a table of steady operating points."""

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pipedrift.config.loader import Config, load_settings
from pipedrift.config.pipeline.section import Section
from pipedrift.config.settings import Settings
from pipedrift.engine.identification.base import Estimator, OperatingPoints
from pipedrift.engine.identification.bayes import Bayes
from pipedrift.engine.identification.closed_form import ClosedForm
from pipedrift.engine.identification.estimates import add_baseline, estimate_of, friction_sd
from pipedrift.engine.identification.laminar import laminar_fit
from pipedrift.engine.identification.least_squares import LeastSquares
from pipedrift.engine.identification.plausibility import lost_in_offset
from pipedrift.engine.identification.prediction import Curve
from pipedrift.engine.identification.reference import Usage
from pipedrift.engine.results import VERDICT_MEANINGS, Estimate, Verdict
from pipedrift.engine.sampling.conditions import is_laminar
from pipedrift.engine.sampling.steady_points import usable_points
from pipedrift.errors import InputError
from pipedrift.inputs.intake import Intake
from pipedrift.notation.text import listing
from pipedrift.offline.replay import as_frame

if TYPE_CHECKING:
    import pandas as pd

METHODS: dict[str, type[Estimator]] = {
    "bayes": Bayes,
    "closed-form": ClosedForm,
    "least-squares": LeastSquares,
}


@dataclass(frozen=True)
class PointTable:
    section: Section
    points: OperatingPoints
    set_aside: Counter[Verdict]
    notes: tuple[str, ...] = ()  # what the reader decided by itself

    def account(self) -> str:
        reasons = "; ".join(f"{n:,} ({VERDICT_MEANINGS[v]})" for v, n in self.set_aside.items())
        total = len(self.points) + self.set_aside.total()
        used = f"Used {len(self.points):,} of {total:,} points."
        return " ".join((used, *([f"Set aside: {reasons}."] if reasons else []), *self.notes))


def read_table(settings: Settings, source: Any, section: str | None) -> PointTable:
    """The points of the named section, or of the only one whose tags the table has."""
    from pipedrift.inputs.files import read_points
    from pipedrift.inputs.files.formats.opening import source_name

    name, intake = source_name(source), Intake()
    if section is not None and section not in settings.sections_by_id:
        raise InputError(
            f"there is no section {section!r}; known: {listing(settings.sections_by_id)}"
        )
    columns = read_points(source, settings, intake)
    wanted = [each for each in settings.section if section in (None, each.id)]
    covered = [each for each in wanted if set(each.tags) <= columns.keys()]
    if not covered:
        lacking = min(([t for t in s.tags if t not in columns] for s in wanted), key=len)
        found = listing([*columns, *sorted(intake.unknown_tags)]) or "none"
        raise InputError(f"{name}: no column for {listing(lacking)}; found: {found}")
    if len(covered) > 1:
        raise InputError(
            f"{name} suits {listing(s.id for s in covered)}; choose one with --section"
        )
    points, set_aside = usable_points(covered[0], columns)
    table = PointTable(covered[0], OperatingPoints.of(points), set_aside, tuple(intake.notes))
    if not points:
        raise InputError(f"{name}: no usable point. {table.account()} Check the units.")
    return table


def fit_table(table: PointTable, method: str) -> Estimate:
    if method not in METHODS:
        raise InputError(f"{method!r} is not a method; use {', '.join(METHODS)}")
    section, points, usage = table.section, table.points, Usage()
    reynolds, measured = points.equivalent(section.pipe)
    for point, number in zip(points, reynolds.tolist(), strict=True):
        usage.add(point.forward(), number / section.pipe.reynolds(1.0, point.viscosity), number)
    reference = usage.reference(section)
    if not is_laminar(section.pipe, usage.reynolds_max):
        estimator = METHODS[method](section)
        estimator.update(points)
        found = estimator.fit(reference)
    elif method == "bayes":
        found = laminar_fit(section, points, usage, reference)
    else:
        raise InputError(f"every point is laminar, and {method} is for turbulent flow")
    estimate = estimate_of(section, None, found, usage, reference)
    if not (friction := estimate.friction_factor):
        if estimate.status == "ok":
            estimate.status = "learning"
            estimate.reason = lost_in_offset(section)
        return estimate
    curve = Curve.of(section, estimate, laminar=True)
    expected = curve.friction_factor(reynolds) if curve else friction
    if estimate.pressure_offset_pa:
        per_pascal = points.equivalent_at(section.pipe, 1.0)[1]
        expected = expected + estimate.pressure_offset_pa * per_pascal
    estimate.rmse = float(np.sqrt(np.mean((measured - expected) ** 2)))
    if measured.var() > 1e-20:
        estimate.r_squared = 1 - estimate.rmse**2 / float(measured.var())
    if section.baseline_friction_factor:
        add_baseline(section, estimate, section.baseline_friction_factor, friction_sd(estimate))
    return estimate


def fit(
    config: Config, points: Any, method: str = "bayes", section: str | None = None
) -> "pd.DataFrame":
    """Fit steady operating points, and return the estimate as a frame of one row.

    Args:
        config: A TOML file, or a mapping of the same shape.
        points: A pandas frame or a path, with a row for each point and a column for each of the
            section's tags, in the units that the configuration gives them.
        method: `bayes`, `closed-form` or `least-squares`.
        section: Its id, where the columns suit several.

    Returns:
        The columns of `estimates.csv`. They are in SI, with the unit at the end of the name, as in
        `roughness_m`. `friction_factor` is Darcy's, at the reference flow. `_low` and `_high`
        bound a 95 % interval. `attrs["set_aside"]` counts the unused rows, by reason.

    Raises:
        PipedriftError: If the configuration or the table cannot be used.

    At 1 m/s, Darcy-Weisbach gives λ = 2 D Δp / (ρ L v²) = 2 × 0.6 × 4e5 / (1000 × 30e3) = 0.016:

    >>> import pandas as pd
    >>> sensors = {
    ...     "differential_pressure": {"tag": "PDT-1", "unit": "bar"},
    ...     "inlet_flow": {"tag": "FT-1", "unit": "m3/h"},
    ...     "temperature": {"value": "10 degC"},
    ... }
    >>> main = {"id": "main", "length": "30 km", "diameter": "600 mm", "fluid": "water"}
    >>> config = {"section": [main | {"reference_flow": "1018 m3/h", "sensors": sensors}]}
    >>> points = pd.DataFrame({"FT-1": [611, 814, 1018, 1221], "PDT-1": [1.5, 2.6, 4.0, 5.7]})
    >>> print(fit(config, points).friction_factor[0].round(3))
    0.016
    """
    table = read_table(load_settings(config), points, section)
    frame = as_frame([fit_table(table, method)], Estimate)
    frame.attrs["set_aside"] = dict(table.set_aside)
    return frame
