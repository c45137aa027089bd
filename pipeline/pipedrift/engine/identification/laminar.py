"""Points that are all laminar: λ = K × 64 / Re, whatever the roughness."""

import math

import numpy as np

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.identification import accuracy
from pipedrift.engine.identification.base import Fit, Interval, OperatingPoints
from pipedrift.engine.identification.estimates import bayesian_fit
from pipedrift.engine.identification.plausibility import problem
from pipedrift.engine.identification.posterior import Posterior
from pipedrift.engine.identification.reference import Reference, Usage
from pipedrift.engine.sampling.conditions import is_laminar

_LEAST_SCATTER = 0.005  # of the loss, as good meters give it
_POISEUILLE = 64.0


def laminar_fit(
    section: Section, points: OperatingPoints, usage: Usage, reference: Reference
) -> Fit:
    """Least squares of loss = K × Hagen and Poiseuille's + offset, under the offset's prior."""
    pipe = section.pipe
    if not is_laminar(pipe, reference.reynolds):
        return Fit(problem="The points are laminar, and reference_flow is not. Lower it.")
    constant = _POISEUILLE * pipe.shape.factor / pipe.shape.reynolds_ratio
    reynolds, per_pascal = points.equivalent_at(pipe, 1.0)
    design = np.column_stack((constant / reynolds / per_pascal, np.ones(len(points))))
    residual = points.loss - design @ np.linalg.lstsq(design, points.loss)[0]
    variance = residual @ residual / max(len(points) - 2, 1)
    variance = max(variance, _LEAST_SCATTER**2 * np.mean(design[:, 0] ** 2))
    offset_sd = accuracy.offset_sd(section, usage)
    covariance = np.linalg.inv(design.T @ design / variance + np.diag((0.0, offset_sd**-2)))
    k, offset = (covariance @ design.T @ points.loss / variance).tolist()
    smooth = constant / reference.reynolds
    found = Posterior(
        friction_factor=k * smooth,
        friction_sd=math.sqrt(covariance[0, 0]) * smooth,
        k=Interval(k),
        roughness=Interval(0.0),
        k_span=0.0,
        is_laminar=True,
        smooth=smooth,
        misfit=0.0,
        power_misfit=0.0,
        free_slope=-1.0,
        offset=offset,
        offset_sd=math.sqrt(covariance[1, 1]),
        slope_sd=0.0,
        slope_covariance=0.0,
    )
    mismatch = 0.0 if pipe.has_branches else 2 * (1 - usage.outlet_ratio) / (1 + usage.outlet_ratio)
    level_sd = accuracy.level_sd(section, usage, mismatch, found.free_slope)
    doubt = problem(section, usage, found, offset_sd, mismatch)
    return bayesian_fit(section, usage, found, level_sd, doubt)
