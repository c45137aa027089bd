"""Turn a fitted curve into the row that users read."""

import math

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.identification.base import Z95, Fit, Interval
from pipedrift.engine.identification.plausibility import Problem
from pipedrift.engine.identification.posterior import Posterior
from pipedrift.engine.identification.reference import Reference, Usage
from pipedrift.engine.results import Estimate
from pipedrift.engine.sampling.fluids.units import flow_text
from pipedrift.hydraulics import figures

SEPARABLE_SPAN = 0.4  # of ln K: a quarter of the ridge, or 4 % of the diameter in deposit
_LEAST_SPREAD = 0.06  # of ln Re; below it the slope leans on the prior for the offset
_LAMINAR_POWER = 4.731552 / 4  # the powers of the bore in eq. 23, and in Hagen and Poiseuille's law
# At this Re × ε/D, viscosity still matters a fifth as much as roughness in Colebrook-White.
_STILL_VISCOUS = 300.0
_WIDEST = 10.0  # of ln λ; keeps a bound finite where nothing is known
_AS_GOOD = 1.0  # of χ²: no evidence worth the name
_NOTHING = (None, None, None)


def bayesian_fit(
    section: Section, usage: Usage, found: Posterior, level_sd: float, flaw: Problem | None
) -> Fit:
    """What a posterior gives, in spite of any `flaw` about the readings."""
    friction = found.friction_factor
    fit = Fit(pressure_offset=found.offset, problem=flaw.reason if flaw else None)
    if not friction > found.friction_sd or (flaw and not flaw.gives_friction):
        return fit
    deviation = math.hypot(found.friction_sd / friction, level_sd)
    spread = math.exp(Z95 * deviation)
    fit.friction_factor = Interval(friction, friction / spread, friction * spread)
    if flaw:
        return fit
    if found.is_laminar:
        k = friction / found.smooth
        fit.k, fit.law = Interval(k, k / spread, k * spread), "laminar"
        fit.deposit = deposit_range(section, fit.k, _LAMINAR_POWER)
        fit.advice = "Laminar flow does not feel the roughness."
        return fit
    fit.k, fit.roughness = found.k, found.roughness
    _, k_low, k_high = found.k
    assert k_low and k_high
    fit.deposit = deposit_range(section, fit.k)
    span = max(found.k_span, math.log(k_high / k_low))
    varied = usage.log_reynolds_variance > _LEAST_SPREAD**2
    fit.separable = section.k is None and varied and span < SEPARABLE_SPAN
    fit.slope_sd = found.slope_sd
    fit.slope_correlation = max(min(found.slope_covariance / (found.slope_sd * deviation), 1), -1)
    is_power_law = found.power_misfit < found.misfit + _AS_GOOD
    if fit.deposit and section.fluid == "water" and varied and k_low > 1 and is_power_law:
        fit.deposit, fit.separable = Interval(0.0, 0.0, fit.deposit.high), False
        fit.advice = (
            "The loss follows Hazen and Williams' power law at least as well as Colebrook-White. "
            "Such a wall gives this curve without any deposit."
        )
    elif not (fit.separable or section.k):
        fit.advice = advice(section, usage, found.roughness.value)
    return fit


def deposit_range(section: Section, k: Interval, power: float = 1.0) -> Interval | None:
    """Fittings account for anything from none of the loss to `minor_losses` of it.

    K to the `power` is that of the same layer in turbulent flow.
    """
    if section.k is not None:
        return None
    most, layer = 1 + section.minor_losses, section.pipe.deposit
    return Interval(
        layer(k.value**power, math.sqrt(most)),
        layer((k.low or k.value) ** power, most),
        layer((k.high or k.value) ** power),
    )


def advice(section: Section, usage: Usage, roughness: float) -> str:
    """The flows at which the curve's slope would give the roughness away."""
    per_reynolds = usage.viscosity * section.pipe.area / section.diameter
    usual = math.exp(usage.log_reynolds) * per_reynolds
    transitional = _STILL_VISCOUS * section.diameter / roughness * per_reynolds
    low = min(usual / 2, transitional)
    if low < 3 * section.standstill_velocity * section.pipe.area:
        return "The flow is fully rough at any practical rate, so only an inspection can settle it."
    least, most = (flow_text(section, flow, usage.density) for flow in (low, 1.2 * usual))
    return (
        f"A day of steady running at each of several flows from {least} to {most} would settle "
        "it, with a stop to measure the offset."
    )


def estimate_of(
    section: Section, time: int | None, fit: Fit, usage: Usage, reference: Reference
) -> Estimate:
    """All but what needs a baseline. The status is `ok` unless the fit has a problem."""
    friction, k = fit.friction_factor or _NOTHING, fit.k or _NOTHING
    roughness, layer = fit.roughness or _NOTHING, fit.deposit or _NOTHING
    return Estimate(
        time=time,
        section=section.id,
        status="implausible" if fit.problem else "ok",
        samples=usage.count,
        reynolds=reference.reynolds,
        friction_factor=friction[0],
        friction_factor_low=friction[1],
        friction_factor_high=friction[2],
        k=k[0],
        k_low=k[1],
        k_high=k[2],
        roughness_m=roughness[0],
        roughness_low_m=roughness[1],
        roughness_high_m=roughness[2],
        deposit_m=layer[0],
        deposit_low_m=layer[1],
        deposit_high_m=layer[2],
        separable=fit.separable,
        pressure_offset_pa=fit.pressure_offset,
        reason=fit.problem,
        advice=fit.advice,
        hazen_williams_c=(
            figures.hazen_williams_c(friction[0], reference.flow, section.pipe)
            if friction[0] and not section.gas
            else None
        ),
        effective_bore_m=None if layer[0] is None else section.diameter - 2 * layer[0],
        friction_law=fit.law or section.friction_law,
        reference_flow_m3s=reference.flow,
        reference_temperature_k=reference.temperature,
        reference_density_kgm3=reference.density,
        reference_viscosity_m2s=reference.viscosity,
        outlet_flow_ratio=usage.outlet_ratio if section.pipe.has_branches else 1.0,
        reynolds_min=usage.reynolds_min,
        reynolds_max=usage.reynolds_max,
        slope_sd=fit.slope_sd,
        slope_correlation=fit.slope_correlation,
    )


def add_baseline(section: Section, estimate: Estimate, baseline: float, deviation: float) -> None:
    """Fill in the change against a baseline λ. `deviation` is that of ln (λ / baseline)."""
    friction, flow = estimate.friction_factor, estimate.reference_flow_m3s
    if not (friction and flow and estimate.reference_density_kgm3 and baseline > 0):
        return
    ratio, spread = friction / baseline, min(Z95 * deviation, _WIDEST)
    estimate.baseline_friction_factor = baseline
    estimate.resistance_change = ratio - 1
    estimate.resistance_change_low = ratio * math.exp(-spread) - 1
    estimate.resistance_change_high = ratio * math.exp(spread) - 1
    power = figures.friction_power(
        friction - baseline, flow, estimate.reference_density_kgm3, section.pipe
    )
    estimate.power_loss_w = power / section.pump_efficiency


def friction_sd(estimate: Estimate) -> float:
    """The standard deviation of ln λ at the reference point. 0 where the method gives none."""
    low, high = estimate.friction_factor_low, estimate.friction_factor_high
    return math.log(high / low) / (2 * Z95) if low and high else 0.0
