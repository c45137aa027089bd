"""From one fit to all that is said of a section: its estimate, cycles and grounds for alerts.

Each is a pure function of the fit, so they cannot disagree.
"""

import math

import numpy as np
from msgspec import Struct

from pipedrift.config.pipeline.alerts import AlertSettings
from pipedrift.config.pipeline.plan import CleaningLimits
from pipedrift.config.pipeline.section import Section
from pipedrift.engine.costs import forecast, plan
from pipedrift.engine.costs.consequences import Rates, add_consequences
from pipedrift.engine.costs.cycles import YEAR_MS
from pipedrift.engine.costs.plan import Part
from pipedrift.engine.history.changes import Change
from pipedrift.engine.history.course import Course
from pipedrift.engine.history.memory import History
from pipedrift.engine.history.peaks import usual_peak
from pipedrift.engine.history.record import NODES
from pipedrift.engine.history.refit import Fitted
from pipedrift.engine.identification import accuracy
from pipedrift.engine.identification.base import Z95
from pipedrift.engine.identification.estimates import (
    add_baseline,
    bayesian_fit,
    estimate_of,
    friction_sd,
)
from pipedrift.engine.identification.plausibility import lost_in_offset, problem
from pipedrift.engine.identification.posterior import Belief, nodes_of, posterior, smooth_friction
from pipedrift.engine.identification.ridge import wall_slope
from pipedrift.engine.results import Estimate
from pipedrift.hydraulics.types import Floats

_ROUGHEST_CLEAN = 3e-3  # m: rough concrete, the roughest new wall in Moody's table but for rivets
_CLEAN_WALL_SD = 0.02  # of ln λ, by which a real wall departs from the law at a given roughness


class Assessment(Struct, gc=False):
    """What holds until the next fit.

    Attributes:
        estimate: At the fit's own `level`.
        obstruction: The ln of the rise that is no fouling.
        step: The change that `resistance_step` is open for.
        zero_shift: In Pa, since the instruments were last worked on.
        pending_until: A fall may come back until then, so nothing else is judged; else 0.
        lowering: The share by which the baseline lies under the cycle's first level.
        patience: The seconds for which the line's own swings last, and so any finding must.
        caution: Widens the interval for a drift alert, while the scatter is not yet learned.
    """

    estimate: Estimate
    level: float = 0.0
    rates: Rates = Rates()
    obstruction: float = 0.0
    step: Change | None = None
    zero_shift: float = 0.0
    pending_until: int = 0
    lowering: float = 0.0
    patience: float = 0.0
    caution: float = 1.0
    offset_sd: float = 0.0


def assess(
    section: Section, rules: AlertSettings, history: History, fitted: Fitted, mismatch: float
) -> Assessment:
    """`mismatch` is the meters' usual relative difference."""
    course, causes = fitted.course, fitted.causes
    e = _present(section, history, fitted, mismatch)
    found = Assessment(e, float(course.level[-1]), patience=fitted.limits.patience / 1000)
    found.caution = fitted.limits.caution
    if history.has_baseline:
        e.cycle_start_time = course.starts[-1].time
        if e.status == "ok" and (e.k or history.plausible_until):
            history.plausible_until = int(course.time[-1])
        if e.friction_factor:
            _add_change(section, e, course)
            _add_excess(section, e, course, history)
            _add_rate(e, course)
            _add_peak(section, e, history)
            e.obstruction = math.expm1(course.obstruction[-1])
        found.obstruction = float(course.obstruction[-1])
        found.step = causes.step if e.friction_factor or history.plausible_until else None
        found.pending_until = causes.pending_until
        first, wall = course.points(-1).start, course.wall
        if (fall := wall[first] - wall[course.baseline(-1)]) > fitted.limits.size:
            found.lowering = -math.expm1(-fall)
        for change in fitted.changes:
            if change.is_zero and change.cause != "minor":
                found.zero_shift = found.zero_shift + change.size if change.cause == "zero" else 0.0
        loss = math.exp(found.level) / fitted.per_pascal
        found.zero_shift *= abs(found.zero_shift) > fitted.limits.size / 2 * loss
        if e.status == "implausible" and not history.plausible_until:
            found.zero_shift = 0.0  # the fit explains nothing here
    if e.status == "ok" and e.resistance_change is None:
        e.status, e.reason = "learning", "The baseline is being learned."
        if not e.friction_factor:
            e.reason = lost_in_offset(section)
    found.rates = add_consequences(section, e, history.duty.recent())
    return found


def add_dates(
    section: Section, rules: AlertSettings, e: Estimate, curve: Floats | None, is_alone: bool
) -> None:
    """From its `forecast.cost_curve`. A section in a line has no date of cleaning of its own."""
    start, now, parts = e.cycle_start_time or 0, e.time or 0, [Part(section, e)]
    if limit := rules.resistance_limit:
        for each in plan.deadlines(parts, CleaningLimits.model_construct(resistance=limit), start):
            if each.time > now:
                e.limit_time, e.limit_low_time, e.limit_high_time, _ = each
    if is_alone:
        best = forecast.Forecast("no_prices")
        if section.energy_price is not None and section.cleaning_cost is not None:
            curves = [] if curve is None else [curve]
            best = forecast.cheapest(curves, section.cleaning_cost, start, now)
        e.cleaning_outlook, e.best_cleaning_time, *bounds = best
        e.best_cleaning_low_time, e.best_cleaning_high_time = bounds
        plan.add_plan(e, list(plan.deadlines(parts, plan.limits_of(section, limit), start)))


def _present(section: Section, history: History, fitted: Fitted, mismatch: float) -> Estimate:
    """λ, K, roughness and deposit, or why no pipe gives these readings."""
    usage, reference, course = history.usage, history.reference, fitted.course
    assert reference
    nodes = nodes_of(section.pipe, usage, reference.reynolds)
    # From the fit's own nodes to these, along straight lines.
    x = np.clip(nodes - nodes[-1], NODES[0], NODES[-1])
    reading = np.zeros((5, len(NODES) + 1))
    reading[:4, :-1] = np.maximum(1 - np.abs(x[:, None] - NODES) / (NODES[1] - NODES[0]), 0.0)
    reading[4, -1] = 1.0
    mean, covariance = reading @ fitted.curve.mean, reading @ fitted.curve.covariance @ reading.T
    if fitted.is_laminar:
        mean[3], covariance[3, 3] = course.level[-1], course.covariance[-1, -1]
        covariance[3, :3] = covariance[:3, 3] = covariance[3, 4] = covariance[4, 3] = 0.0
    scale = np.append(np.exp(np.maximum(mean[:4], math.log(fitted.knee))), 1.0)
    mean[:4] = scale[:4] * (1 + mean[:4] - np.log(scale[:4]))
    friction, deviation = float(mean[3]), float(scale[3] * abs(covariance[3, 3]) ** 0.5)
    if fitted.plain < fitted.floor * bool(fitted.constant) and not history.plausible_until:
        friction, deviation = fitted.plain, 0.0  # the model has no logarithm for it
    slope = float(wall_slope(section.pipe, reference.reynolds, math.exp(course.level.min())))
    level_sd = math.hypot(accuracy.level_sd(section, usage, mismatch, slope), course.repeatability)
    found = posterior(section, Belief(nodes, mean, covariance * np.outer(scale, scale), level_sd))
    # The wall's shape may not move λ itself, with which all other figures agree.
    if not section.k and min(friction, found.friction_factor) > 0:
        share = friction / found.friction_factor
        found = found._replace(k=found.k.times(share))
    found = found._replace(friction_factor=friction, friction_sd=deviation, offset=float(mean[4]))
    # Only plain arithmetic may call an offset gross. The fit may say more exactly how large it is.
    gross = fitted.constant * np.clip(found.offset / (fitted.constant or 1.0), 0.75, 1.25)
    judged = found._replace(offset=float(gross), offset_sd=0.0, misfit=0.0)
    if fitted.constant and history.plausible_until:
        judged = found._replace(misfit=0.0)  # a pig's fall may line up with the flow by chance
    flaw = problem(section, usage, judged, accuracy.offset_sd(section, usage), mismatch)
    fit = bayesian_fit(section, usage, found, level_sd, flaw)
    estimate = estimate_of(section, int(course.time[-1]), fit, usage, reference)
    if flaw and flaw.may_be_fouling and history.plausible_until:
        estimate.status = "ok"
    return estimate


def _add_change(section: Section, e: Estimate, course: Course) -> None:
    assert e.friction_factor and e.reynolds
    first = course.baseline(-1)
    baseline, deviation = math.exp(course.wall[first]), float(course.difference_sd(-1, first))
    if section.baseline_friction_factor:
        # A learned baseline shares the meters' errors with the present; a given one does not.
        baseline, deviation = section.baseline_friction_factor, friction_sd(e)
    add_baseline(section, e, baseline, deviation)
    if e.k:
        e.baseline_k, e.baseline_roughness_m = e.k * baseline / e.friction_factor, e.roughness_m


def _add_excess(section: Section, e: Estimate, course: Course, history: History) -> None:
    assert e.friction_factor and e.reynolds and e.baseline_friction_factor
    point = course.clean_point()
    clean, deviation = math.exp(course.wall[point]), float(course.difference_sd(-1, point))
    clean = min(clean, history.cleanest or clean, e.baseline_friction_factor)
    if section.clean_roughness is not None:
        k = section.k or 1 + section.minor_losses / 2
        given = k * smooth_friction(section, e.reynolds, section.clean_roughness)
        if given < clean:
            clean, deviation = given, math.hypot(friction_sd(e), _CLEAN_WALL_SD)
    elif not (section.baseline_friction_factor or course.has_fallen or history.cleanest):
        # Only the record's start tells how clean the line can be. It must look clean, then.
        least_k = (e.k_low or 0.0) * clean / e.friction_factor
        has_deposit = bool(e.deposit_low_m) and least_k > 1 + section.minor_losses
        if has_deposit or clean > smooth_friction(section, e.reynolds, _ROUGHEST_CLEAN) * (
            section.k or 1.0
        ):
            return
    ratio, spread = e.friction_factor / clean, math.exp(Z95 * deviation)
    e.clean_friction_factor, e.excess_resistance = clean, ratio - 1
    e.excess_resistance_low, e.excess_resistance_high = ratio / spread - 1, ratio * spread - 1


def _add_rate(e: Estimate, course: Course) -> None:
    """The rate of fouling, as a share of the baseline."""
    rate, deviation = course.rate()
    if e.baseline_friction_factor and math.isfinite(deviation):
        scale = YEAR_MS / e.baseline_friction_factor
        e.resistance_rate_per_year = rate * scale
        e.resistance_rate_low_per_year = (rate - Z95 * deviation) * scale
        e.resistance_rate_high_per_year = (rate + Z95 * deviation) * scale


def _add_peak(section: Section, e: Estimate, history: History) -> None:
    if history.peaks and e.friction_factor:
        _, e.peak_flow_m3s, inlet, outlet, loss, friction = usual_peak(history.peaks)
        ratio = e.friction_factor / friction
        inlet = float(plan.inlet_pressure(section, (inlet, outlet, loss), outlet, ratio))
        e.peak_inlet_pressure_pa, e.peak_outlet_pressure_pa = inlet, outlet
        e.peak_loss_pa = loss * ratio
