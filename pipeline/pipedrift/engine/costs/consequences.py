"""What a rise in resistance means for throughput, energy, money and the pig."""

import math

from pipedrift.config.section import Section
from pipedrift.engine.costs.appraisal import Appraisal
from pipedrift.engine.costs.trend import JOULES_PER_KWH
from pipedrift.engine.results import Estimate
from pipedrift.hydraulics.figures import friction_power

_DAY_SECONDS = 86400.0
# The loss goes with the flow to a power between Blasius' for a smooth wall and a rough wall's.
_SMOOTH_POWER, _ROUGH_POWER = 1.75, 2.0
# At one flow and one surface, the loss goes with the bore to minus this power: 5 by
# Darcy-Weisbach, 4.75 on a smooth wall, and up to 5.35 on a very rough one.
_BORE_POWER, _LEAST_BORE_POWER, _MOST_BORE_POWER = 5.0, 4.75, 5.35
# Panhandle A in SI, without its efficiency E:
# standard flow = scale (T₀/p₀)^1.0788 [(p₁² - p₂²) / (L G^0.8539 T Z)]^0.5394 D^2.6182
_PANHANDLE_SCALE, _PANHANDLE_POWER = 158.02053, 0.5394
_STANDARD_KELVIN_PER_PASCAL = 288.7 / 101325
_GAS_CONSTANT, _AIR_MOLAR_MASS = 8.314462618, 0.0289647


def add_consequences(section: Section, estimate: Estimate, appraisal: Appraisal) -> None:
    """Fill in the columns that follow from an estimate's λ, its change and the section's past."""
    e = estimate
    if appraisal.cycles:
        e.cycle_start_time = appraisal.cycles[-1].start_time
    flow, density = e.reference_flow_m3s, e.reference_density_kgm3
    if not (flow and density):
        return
    if section.gas:
        _add_efficiency(section, e, flow * density)
    change, low, high = e.resistance_change, e.resistance_change_low, e.resistance_change_high
    baseline = e.baseline_friction_factor
    if change is None or low is None or high is None or not baseline or low <= -1:
        return
    (
        e.cleaning_outlook,
        e.best_cleaning_time,
        e.best_cleaning_low_time,
        e.best_cleaning_high_time,
    ) = appraisal.forecast
    flow_power, bore_power = _powers(section, e, baseline)
    _add_throughput(e, flow_power, 1 + change, 1 + low, 1 + high)
    if section.k is None:
        _add_deposit(section, e, bore_power, 1 + change, 1 + low, 1 + high)
    # Where the baseline is the doubtful one, the excess is still a share of today's λ.
    if low > 0 and e.friction_factor_low:
        low = max(low, e.friction_factor_low / baseline * low / (1 + low))
    if high > 0 and e.friction_factor_high:
        high = min(high, e.friction_factor_high / baseline * high / (1 + high))
    low, high = min(low, change), max(high, change)
    power = friction_power(baseline, flow, density, section.pipe) / section.pump_efficiency
    e.power_loss_low_w, e.power_loss_high_w = low * power, high * power
    if appraisal.duty is None:
        return
    energy = baseline * appraisal.duty * _DAY_SECONDS / section.pump_efficiency
    e.energy_loss_j_per_day = change * energy
    e.energy_loss_low_j_per_day, e.energy_loss_high_j_per_day = low * energy, high * energy
    if section.energy_price is not None:
        cost = energy * section.energy_price / JOULES_PER_KWH
        e.cost_per_day = change * cost
        e.cost_low_per_day, e.cost_high_per_day = low * cost, high * cost


def _powers(section: Section, e: Estimate, baseline: float) -> tuple[float, float]:
    """How the clean pipe's loss goes with the flow and the bore: Colebrook-White's slopes."""
    if not (e.reynolds and e.baseline_k and e.baseline_roughness_m):
        return (_SMOOTH_POWER + _ROUGH_POWER) / 2, _BORE_POWER
    factor, reynolds_ratio, bore = section.pipe.shape
    root = math.sqrt(baseline / (e.baseline_k * factor))
    rough, viscous = (
        e.baseline_roughness_m / (3.7 * bore),
        2.51 / (e.reynolds * reynolds_ratio * root),
    )
    scale = 2 / math.log(10) * root / (rough + viscous)
    flow = 2 / (1 + scale * viscous)
    bore = 3 + flow * (1 + scale * rough)
    return max(flow, _SMOOTH_POWER), min(max(bore, _LEAST_BORE_POWER), _MOST_BORE_POWER)


def _add_throughput(e: Estimate, power: float, ratio: float, low: float, high: float) -> None:
    """At the same end pressures the clean pipe would carry ratio^(1/power) times the flow."""
    e.throughput_loss = 1 - ratio ** (-1 / power)
    e.throughput_loss_low = 1 - low ** (-1 / (_ROUGH_POWER if low > 1 else _SMOOTH_POWER))
    e.throughput_loss_high = 1 - high ** (-1 / (_SMOOTH_POWER if high > 1 else _ROUGH_POWER))


def _add_deposit(
    section: Section, e: Estimate, power: float, ratio: float, low: float, high: float
) -> None:
    """The even layer that narrows the bore by as much as the resistance has risen.

    The bore, the fittings and the meters' gains cancel from that ratio, which is why it is known
    better than the whole deposit. But a wall that only grew rougher would raise the resistance
    too, so the lower bound is no more than the least deposit that the curve's shape proves.
    """
    diameter, now = section.pipe.shape.bore, e.deposit_m or 0.0

    def layer(ratio: float, power: float, whole: float) -> tuple[float, float]:
        """The thickness, and the bore before it, where the whole deposit is now `whole`."""
        widening = max(ratio, 1.0) ** (1 / power)
        before = min((diameter - 2 * whole) * widening, diameter)
        return before * (1 - 1 / widening) / 2, before

    value, bore = layer(ratio, power, now)
    least, narrow = layer(low, _MOST_BORE_POWER, e.deposit_high_m or now)
    most, wide = layer(high, _LEAST_BORE_POWER, e.deposit_low_m or 0.0)
    least = min(least, e.deposit_low_m or 0.0)
    if e.deposit_high_m:
        # It is a part of the whole, unless a bore that is given too narrow hides all of that.
        value = max(min(value, now if e.separable else e.deposit_high_m), least)
    e.deposit_growth_m, e.deposit_growth_low_m, e.deposit_growth_high_m = value, least, most
    length, wider = section.length, 0.0
    if section.pipe.bores:
        # The narrowest reaches tell the thickness, but all walls carry it.
        length = sum(each.length * each.pipes for each in section.pipe.layout)
        wider = sum(each.length * each.pipes * each.diameter for each in section.pipe.layout)
        wider = wider / length - diameter
    e.deposit_growth_m3 = math.pi * length * value * (bore + wider - value)
    e.deposit_growth_low_m3 = math.pi * length * least * (narrow + wider - least)
    e.deposit_growth_high_m3 = math.pi * length * most * (wide + wider - most)


def _add_efficiency(section: Section, e: Estimate, mass_flow: float) -> None:
    """E of Panhandle A: the flow over the one which that formula gives for the same pressures."""
    assert section.gas
    molar_mass, diameter = section.gas.molar_mass, section.diameter
    standard_flow = mass_flow * _GAS_CONSTANT * _STANDARD_KELVIN_PER_PASCAL / molar_mass
    # (p₁² - p₂²) / (L T Z) for each unit of λ, by the isothermal flow equation.
    drive = (mass_flow / section.pipe.area) ** 2 * _GAS_CONSTANT / (molar_mass * diameter)
    drive /= section.pipe.shape.factor  # reaches count by their equivalent length
    ideal = _PANHANDLE_SCALE * _STANDARD_KELVIN_PER_PASCAL**1.0788 * diameter**2.6182
    ideal *= (drive / (molar_mass / _AIR_MOLAR_MASS) ** 0.8539) ** _PANHANDLE_POWER
    e.efficiency_factor, e.efficiency_factor_low, e.efficiency_factor_high = (
        standard_flow / ideal / friction**_PANHANDLE_POWER if friction else None
        for friction in (e.friction_factor, e.friction_factor_high, e.friction_factor_low)
    )
