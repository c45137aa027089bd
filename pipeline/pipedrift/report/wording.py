"""A section's condition in words and figures."""

import math
from collections.abc import Callable
from typing import Any

from pipedrift.config.section import Section
from pipedrift.engine.results import Alert, Estimate
from pipedrift.engine.sampling.fluids.units import flow_text
from pipedrift.notation.text import three_digits
from pipedrift.notation.times import rfc3339

NOTHING = "–"


def words(name: str) -> str:
    return name.replace("_", " ")


def moment_text(time: int | None) -> str:
    return NOTHING if time is None else rfc3339(time)[:16].replace("T", " ")


def signed_percent(share: float | None) -> str:
    return NOTHING if share is None else f"{share * 100:+z.1f} %".replace("-", "−")


def deposit_text(section: Section, estimate: Estimate | None) -> str:
    if not estimate or estimate.deposit_low_m is None or estimate.deposit_high_m is None:
        return NOTHING
    unit = section.thickness_unit
    digits = max(0, math.ceil(-math.log10(unit.from_si(section.diameter) / 300)))
    low, high = (unit.from_si(each) for each in (estimate.deposit_low_m, estimate.deposit_high_m))
    return f"{low:.{digits}f} to {high:.{digits}f} {unit.symbol}"


def power_text(estimate: Estimate | None) -> str:
    if not estimate or estimate.power_loss_w is None:
        return NOTHING
    if (estimate.resistance_change_low or 0) <= 0:
        return "none shown"
    return f"{three_digits(estimate.power_loss_w / 1000)} kW"


def condition(section: Section, estimate: Estimate | None, alerts: list[Alert]) -> str:
    """One plain sentence."""
    kinds = ", ".join(dict.fromkeys(words(alert.kind) for alert in alerts))
    ending = f"; open now: {kinds}." if kinds else "."
    if estimate is None:
        return f"There is no estimate yet, as no window has been steady{ending}"
    if estimate.status == "implausible":
        return f"No real pipe gives these readings. {estimate.reason}"
    if estimate.resistance_change is None:
        return f"{(estimate.reason or 'Still learning').rstrip('.')}{ending}"
    if (estimate.resistance_change_low or 0) <= 0 <= (estimate.resistance_change_high or 0):
        text = "The resistance is at its baseline, as far as the data can tell"
    else:
        side = "above" if estimate.resistance_change > 0 else "below"
        text = (
            f"The resistance is {abs(estimate.resistance_change) * 100:.1f} % {side} its baseline"
        )
    if estimate.separable:
        text += f", and the deposit is {deposit_text(section, estimate)} thick"
    elif section.k is None:
        text += ", but these flows cannot tell deposit from roughness"
    return text + ending


def figures(section: Section, e: Estimate) -> list[tuple[str, str, str]]:
    """Label, value and remark of each figure that is known."""
    rows, thin = [], section.thickness_unit.text

    def add(label: str, name: str, suffix: str, text: Callable[[Any], str]) -> None:
        value, low, high = (getattr(e, name + end + suffix) for end in ("", "_low", "_high"))
        if value is not None:
            bounded = low is not None and high is not None and low != high
            span = f"{text(low).partition(' ')[0]} to {text(high)}" if bounded else ""
            rows.append((label, text(value), span))

    add("Friction factor λ", "friction_factor", "", "{:.4f}".format)
    add("Against baseline", "resistance_change", "", signed_percent)
    add("Change per year", "resistance_rate", "_per_year", signed_percent)
    add("Limit reached", "limit", "_time", lambda time: moment_text(time)[:10])
    add("Deposit", "deposit", "_m", thin)
    add("Loss multiplier K", "k", "", "{:.2f}".format)
    add("Roughness ε", "roughness", "_m", thin)
    if e.hazen_williams_c:
        bore = f"effective bore {thin(e.effective_bore_m)}" if e.effective_bore_m else ""
        rows.append(("Hazen-Williams C", f"{e.hazen_williams_c:.0f}", bore))
    if e.rmse is not None:
        explained = "" if e.r_squared is None else f"R² {e.r_squared:.3f}, "
        rows.append(("RMSE of λ", f"{e.rmse:.2g}", f"{explained}{e.samples:,} samples"))
    if e.reference_flow_m3s and e.reference_density_kgm3:
        sensor, kelvin = section.sensors.temperature, e.reference_temperature_k
        warmth = f"{sensor.scale.text(kelvin)}, " if sensor and kelvin else ""
        flow = flow_text(section, e.reference_flow_m3s, e.reference_density_kgm3)
        rows.append(
            ("Reference point", flow, f"{warmth}Re {float(three_digits(e.reynolds or 0)):,.0f}")
        )
    return rows
