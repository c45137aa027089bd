"""What a rise in resistance means for throughput, energy, money and the pig."""

import math
from copy import copy
from typing import Any

from msgspec import Struct

from pipedrift.config.pipeline.section import Section
from pipedrift.engine import tuning
from pipedrift.engine.costs.cycle import JOULES_PER_KWH
from pipedrift.engine.identification.base import Z95
from pipedrift.engine.results import Estimate
from pipedrift.hydraulics.figures import FLOW_POWER, friction_power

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


class Rates(Struct, frozen=True, gc=False):
    """What a unit of λ takes, by the last fit.

    Attributes:
        power: W at the reference point.
        energy: J a day, at the flows of the last 30 days.
        flow_power: d ln loss / d ln flow of the clean pipe.
        price: Of a kWh, unless the figures are implausible.
    """

    power: float = 0.0
    energy: float = 0.0
    flow_power: float = _ROUGH_POWER
    price: float | None = None


def add_consequences(section: Section, e: Estimate, duty: float) -> Rates:
    """Fill in the columns that follow from an estimate's λ, baseline and clean level.

    `duty` is the recent mean. The rates that are returned serve `restated`.
    """
    flow, density = e.reference_flow_m3s, e.reference_density_kgm3
    if not (flow and density):
        return Rates()
    if section.gas:
        _add_efficiency(section, e, flow * density)
    change, low, high = e.resistance_change, e.resistance_change_low, e.resistance_change_high
    if change is None or low is None or high is None or not e.baseline_friction_factor:
        return Rates()
    flow_power, bore_power = powers(section, e)
    if section.k is None:
        _add_deposit(section, e, bore_power, 1 + change, 1 + low, 1 + high)
    rates = Rates(
        friction_power(1.0, flow, density, section.pipe) / section.pump_efficiency,
        duty * _DAY_SECONDS / section.pump_efficiency,
        flow_power,
        None if e.status == "implausible" else section.energy_price,
    )
    _add_losses(e, rates, 1.0)
    return rates


def restated(
    section: Section, fitted: Estimate, rates: Rates, ratio: float, lag: float
) -> Estimate:
    """The last fit's estimate, now that λ is `ratio` times higher. It runs for every sample.

    The newest samples lie higher still by the share `lag`, to which side the change may be larger.
    """
    e: Any = copy(fitted)
    if not e.friction_factor:
        return e
    e.friction_factor *= ratio
    e.friction_factor_low *= ratio
    e.friction_factor_high *= ratio
    if e.k and not section.k:
        e.k, e.k_low, e.k_high = e.k * ratio, e.k_low * ratio, e.k_high * ratio
    if e.hazen_williams_c:
        e.hazen_williams_c *= ratio ** (-1 / FLOW_POWER)
    elif e.efficiency_factor:
        share = ratio**-_PANHANDLE_POWER
        e.efficiency_factor *= share
        e.efficiency_factor_low *= share
        e.efficiency_factor_high *= share
    if rates.power:
        if lag > 0:
            e.resistance_change_high += lag * (1 + e.resistance_change_high)
        else:
            e.resistance_change_low += lag * (1 + e.resistance_change_low)
        _add_losses(e, rates, ratio)
    return e


def _add_losses(e: Any, rates: Rates, ratio: float) -> None:
    """Multiply λ over its baseline and its clean level by `ratio`, and say what they take."""
    over = (1 + e.resistance_change) * ratio
    low, high = (1 + e.resistance_change_low) * ratio, (1 + e.resistance_change_high) * ratio
    e.resistance_change = over - 1
    e.resistance_change_low, e.resistance_change_high = low - 1, high - 1
    # At the same end pressures the clean pipe would carry ratio^(1/power) times the flow.
    e.throughput_loss = 1 - over ** (-1 / rates.flow_power)
    e.throughput_loss_low = 1 - low ** (-1 / (_ROUGH_POWER if low > 1 else _SMOOTH_POWER))
    e.throughput_loss_high = 1 - high ** (-1 / (_SMOOTH_POWER if high > 1 else _ROUGH_POWER))
    # Where the baseline is the doubtful one, the rise is still a share of today's λ.
    baseline = e.baseline_friction_factor
    rise = baseline * (over - 1)
    least = e.friction_factor_low * (1 - 1 / low) if low > 1 else baseline * (low - 1)
    most = e.friction_factor_high * (1 - 1 / high) if high > 1 else baseline * (high - 1)
    power, energy, price = rates.power, rates.energy, rates.price
    e.power_loss_w, e.energy_loss_j_per_day = rise * power, rise * energy
    e.power_loss_low_w, e.power_loss_high_w = least * power, most * power
    doubt = Z95 * tuning.WORK_SD * rise
    least, most = rise - math.hypot(rise - least, doubt), rise + math.hypot(most - rise, doubt)
    e.energy_loss_low_j_per_day, e.energy_loss_high_j_per_day = least * energy, most * energy
    if price is not None:
        cost = energy * price / JOULES_PER_KWH
        e.cost_per_day, e.cost_low_per_day, e.cost_high_per_day = (
            rise * cost,
            least * cost,
            most * cost,
        )
    if clean := e.clean_friction_factor:
        over = (1 + e.excess_resistance) * ratio
        e.excess_resistance, e.excess_throughput_loss = (
            over - 1,
            1 - over ** (-1 / rates.flow_power),
        )
        e.excess_resistance_low = (1 + e.excess_resistance_low) * ratio - 1
        e.excess_resistance_high = (1 + e.excess_resistance_high) * ratio - 1
        if price is not None:
            e.excess_cost_per_day = clean * (over - 1) * cost


def powers(section: Section, e: Estimate) -> tuple[float, float]:
    """How the clean pipe's loss goes with the flow and the bore: Colebrook-White's slopes."""
    baseline = e.baseline_friction_factor
    if not (baseline and e.reynolds and e.baseline_k and e.baseline_roughness_m):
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


def _add_deposit(
    section: Section, e: Estimate, power: float, ratio: float, low: float, high: float
) -> None:
    """The even layer that narrows the bore by as much as the resistance has risen.

    The bore, the fittings and the meters' gains cancel from that ratio, which is why it is known
    better than the whole deposit. But a wall that only grew rougher would raise the resistance
    too, so at each K the layer is no thicker than the whole deposit that this K allows.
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
    # What a rougher wall may explain of the whole deposit, it may explain of the growth.
    least = max(min(least, now) - (now - (e.deposit_low_m or 0.0)), 0.0)
    if e.deposit_m is not None and e.deposit_high_m is not None:
        value, most = min(value, e.deposit_m), min(most, e.deposit_high_m)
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
