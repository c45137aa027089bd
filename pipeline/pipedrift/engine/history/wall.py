"""The curve that a baseline stands for, as K and a roughness."""

from functools import lru_cache

import numpy as np

from pipedrift.config.section import Section
from pipedrift.engine.results import Estimate
from pipedrift.hydraulics.friction import roughness_law


def add_baseline_curve(section: Section, estimate: Estimate, roughness: float | None) -> None:
    """Fill in the K that gives the baseline's λ at the reference point, as all is configured now.

    Without a `roughness` of its own, the baseline's curve has the shape of today's.
    """
    e, baseline = estimate, estimate.baseline_friction_factor
    if not (baseline and e.reynolds and e.friction_factor):
        return
    if roughness and e.friction_law != "laminar":
        factor, reynolds_ratio, bore = section.pipe.shape
        wall = _wall_friction(section.friction_law, e.reynolds * reynolds_ratio, roughness / bore)
        e.baseline_k, e.baseline_roughness_m = baseline / (factor * wall), roughness
    elif e.k:
        e.baseline_k, e.baseline_roughness_m = e.k * baseline / e.friction_factor, e.roughness_m


@lru_cache(maxsize=16384)  # one for each section of a large fleet
def _wall_friction(law: str, reynolds: float, relative_roughness: float) -> float:
    return float(roughness_law(law)(np.array(reynolds), np.array(relative_roughness)))
