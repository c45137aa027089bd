"""Rank friction laws against Colebrook-White or against measured points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipedrift.errors import InputError
from pipedrift.hydraulics.comparison import indices, values_of
from pipedrift.hydraulics.friction import LAWS, in_range
from pipedrift.hydraulics.pipe import Pipe
from pipedrift.hydraulics.types import Floats, Values
from pipedrift.offline.fit import PointTable, fit_table


@dataclass(frozen=True)
class Case:
    """Points to rank on. `flow` and `relative_roughness_at_flow` state where head loss is given."""

    against: str
    reynolds: Floats
    relative_roughness: Values
    observed: Floats
    viscosity: float
    hazen_williams_c: float
    k: float = 1.0
    diameter: float | None = None
    pipe: Pipe | None = None
    flow: float = 0.0
    relative_roughness_at_flow: float = 0.0

    def friction(self, law: str, reynolds: Floats, relative_roughness: Values) -> Floats:
        pipe = {"diameter": self.diameter, "viscosity": self.viscosity}
        return self.k * values_of(
            law, reynolds, relative_roughness, hazen_williams_c=self.hazen_williams_c, **pipe
        )

    def plotted(self) -> tuple[tuple[float, float], list[float], tuple[Floats, Floats] | None]:
        """The span of Re, up to six relative roughnesses, and the measured points if any."""
        every = np.unique(self.relative_roughness)
        chosen = np.unique(every[np.linspace(0, len(every) - 1, 6).astype(int)]).tolist()
        span = float(self.reynolds.min()) / 1.05, float(self.reynolds.max()) * 1.05
        return span, chosen, (self.reynolds, self.observed) if self.against == "measured" else None

    def head_loss(self, law: str) -> float | None:
        if not (pipe := self.pipe):
            return None
        reynolds = np.array([pipe.reynolds(self.flow, self.viscosity)])
        friction = self.friction(law, reynolds, self.relative_roughness_at_flow)[0]
        return float(friction * pipe.resistance(1.0) * self.flow**2 / pipe.gravity)


def over_range(
    reynolds: tuple[float, float],
    roughness: tuple[float, float],
    points: int,
    linear: bool,
    **more: Any,
) -> Case:
    if not (0 < reynolds[0] <= reynolds[1] < 1e12 and 0 <= roughness[0] <= roughness[1] < 0.5):
        raise InputError("give each range as LOW HIGH, with Re above 0 and ε/D from 0 to below 0.5")
    if not linear and roughness[0] == 0 < roughness[1]:
        raise InputError("a range of roughness from 0 needs --linear")
    axes = [
        np.array([low])
        if low == high
        else (np.linspace if linear else np.geomspace)(low, high, points)
        for low, high in (reynolds, roughness)
    ]
    re, rr = (each.ravel() for each in np.meshgrid(*axes))
    return Case("colebrook", re, rr, values_of("colebrook", re, rr), **more)


def against_points(table: PointTable, roughness: float | None, hazen_williams_c: float) -> Case:
    """By default all laws get the roughness that fits Colebrook-White at the section's K, or 1."""
    section = table.section.model_copy(
        update={"k": table.section.k or 1.0, "friction_law": "colebrook"}
    )
    estimate = fit_table(replace(table, section=section), "least-squares")
    reynolds, friction = table.points.equivalent(section.pipe)
    if estimate.roughness_m is None or friction.min() <= 0:
        raise InputError("some points have no friction loss; check tags, units and elevations")
    relative = (estimate.roughness_m if roughness is None else roughness) / section.diameter
    return Case(
        "measured",
        reynolds,
        relative,
        friction,
        estimate.reference_viscosity_m2s or 1e-6,
        hazen_williams_c,
        section.k or 1.0,
        section.diameter,
        section.pipe,
        estimate.reference_flow_m3s or 0.0,
        relative,
    )


def ranking(case: Case, laws: Sequence[str]) -> list[dict[str, Any]]:
    """Best first, by the root of the mean square relative deviation. All the points count."""
    if not laws:
        solvers = ("colebrook-fixed-point", "colebrook-lambert-w", case.against, "laminar")
        laws = [
            n
            for n, law in LAWS.items()
            if n not in solvers and (case.diameter or "diameter" not in law.needs)
        ]
    rows, exact = [], case.head_loss("colebrook")
    for law in laws:
        if "diameter" in LAWS[law].needs and not case.diameter:
            raise InputError(f"{law} needs --diameter")
        predicted = case.friction(law, case.reynolds, case.relative_roughness)
        if np.isnan(predicted).any():
            continue
        inside = float(np.mean(in_range(law, case.reynolds, case.relative_roughness)))
        row = {"law": law, "share_in_range": inside, **indices(predicted, case.observed)}
        if exact is not None and (loss := case.head_loss(law)) is not None and np.isfinite(loss):
            row |= {"head_loss_m": loss, "head_loss_difference_m": loss - exact}
        rows.append(row)
    if not rows:
        raise InputError("no chosen law has a value at all of these points")
    return sorted(rows, key=lambda row: row["standard_deviation"])
