"""A section's condition in words and figures."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.alerting.cleaning import REASONS
from pipedrift.engine.costs.cycle import JOULES_PER_KWH, Cycle, Outlook
from pipedrift.engine.results import Alert, AlertKind, Estimate
from pipedrift.engine.sampling.fluids.units import flow_text
from pipedrift.notation.text import three_digits
from pipedrift.notation.times import DAY_MS, to_milliseconds
from pipedrift.report.local_time import local_text

NOTHING = "–"
# Where there is no date: for a table, and for the end of a sentence.
_NO_DATE: dict[Outlook | None, tuple[str, str]] = {
    "no_prices": ("needs prices", "set energy_price and cleaning_cost to get a date for cleaning"),
    "too_early": ("too early to tell", "it is too early to tell when to clean"),
    "no_clear_rise": ("no clear rise", "no steady rise shows, so there is no date for cleaning"),
    "not_worthwhile": ("levelled off", "a cleaning would not pay"),
    None: (NOTHING, "there is no date for cleaning yet"),
}
# Open alerts that come before any cleaning, the most pressing first.
_FIRST_STEPS: dict[AlertKind, str] = {
    "flow_imbalance": "look for a leak, as the flow meters disagree",
    "slack_flow": "check the pressure, as the line may be running part full",
    "no_data": "restore the readings, which have stopped",
    "sensor_fault": "check the faulty sensors",
    "section_fault": "see the log, as an error has stopped its results",
}
_NOTE_WITHIN_MS = 35 * DAY_MS  # as long as the works may take
_SAME_LEVEL = 0.005
_ORIGINS = {"record": "start of record", "declared": "declared", "detected": "detected"}


class Figure(NamedTuple):
    """A number as it is shown."""

    label: str
    value: str
    remark: str = ""  # its range, as a rule


def words(name: str) -> str:
    return name.replace("_", " ")


def time_text(time: int | None) -> str:
    return NOTHING if time is None else local_text(time)


def date_text(time: int | None) -> str:
    return time_text(time)[:10]


def amount(value: float) -> str:
    """Three digits at most, as 12,300 or −0.25."""
    rounded = float(three_digits(value))
    text = f"{rounded:z,.0f}" if abs(rounded) >= 100 else f"{rounded:z.{1 + (abs(rounded) < 10)}f}"
    return text.replace("-", "−")


def percent(share: float) -> str:
    return f"{share * 100:z,.{int(abs(share) < 1)}f} %".replace("-", "−")


def signed_percent(share: float) -> str:
    text = percent(share)
    return text if text.startswith("−") else f"+{text}"


def energy_text(joules: float) -> str:
    return f"{amount(joules / JOULES_PER_KWH)} kWh"


def _power_text(joules_a_day: float) -> str:
    return f"{amount(joules_a_day / DAY_MS)} kW"


def figure(row: Any, label: str, name: str, suffix: str, text: Callable[[Any], str]) -> Figure:
    """A column of an estimate or a cycle, with the range that its `_low` and `_high` give."""
    value, low, high = (getattr(row, name + end + suffix, None) for end in ("", "_low", "_high"))
    if value is None:
        return Figure(label, NOTHING)
    bounded = low is not None and high is not None and low != high
    return Figure(
        label, text(value), f"{text(low).partition(' ')[0]} to {text(high)}" if bounded else ""
    )


def cleaning_range(e: Estimate) -> str:
    low, high = date_text(e.planned_cleaning_low_time), e.planned_cleaning_high_time
    return f"{low} to {date_text(high)}" if high else f"{low} or later"


def next_cleaning(e: Estimate | None, is_in_line: bool = False) -> Figure:
    label = "Next cleaning"
    if is_in_line:
        return Figure(label, "with its line")
    if not (e and e.planned_cleaning_time):
        return Figure(label, _NO_DATE[e.cleaning_outlook if e else None][0])
    due = "due since " if e.cleaning_outlook == "due" else ""
    why = f"{words(e.planned_cleaning_reason or '')}: {cleaning_range(e)}"
    return Figure(label, due + date_text(e.planned_cleaning_time), why)


def ranking_figures(e: Estimate | None, is_in_line: bool = False) -> list[Figure]:
    """A section's row of the fleet's ranking. Without a clean level it counts from the baseline."""
    excess = figure(e, "Above clean", "excess_resistance", "", signed_percent)
    prefix = "excess_" if e and e.excess_resistance is not None else ""
    if e and not prefix and e.resistance_change is not None:
        excess = excess._replace(value="unknown")
    return [
        excess,
        figure(e, "Cost a day", f"{prefix}cost", "_per_day", amount),
        figure(e, "Throughput lost", f"{prefix}throughput_loss", "", percent),
        figure(e, "This cycle", "resistance_change", "", signed_percent),
        next_cleaning(e, is_in_line),
    ]


def first_step(alerts: Sequence[Alert]) -> str | None:
    """The action that these open alerts call for before any cleaning."""
    kinds = {alert.kind for alert in alerts}
    return next((step for kind, step in _FIRST_STEPS.items() if kind in kinds), None)


def trouble(e: Estimate | None, alerts: Sequence[Alert]) -> str | None:
    """What a section needs other than a cleaning, if anything."""
    if e and e.status == "implausible":
        return first_step(alerts) or "check the configuration, as no real pipe gives these readings"
    return first_step(alerts)


def condition(
    e: Estimate | None, alerts: Sequence[Alert], cleaning_cost: float | None, line: str = ""
) -> str:
    """One plain sentence: the state of a section or a line, what it costs, and what to do.

    A section that is in a `line` has no date of its own.
    """
    step = first_step(alerts)
    if e is None:
        return f"There is no estimate yet, as no window has been steady{f'; {step}' * bool(step)}."
    if e.status == "implausible":
        return f"No real pipe gives these readings. {e.reason}"
    change, low, high = e.resistance_change, e.resistance_change_low, e.resistance_change_high
    if change is None or low is None or high is None:
        return (
            f"{(e.reason or 'Still learning').rstrip('.')}; {step or 'there is nothing to do yet'}."
        )
    state = _state(e, change, low, high)
    if line:
        return f"{state}; {step or f'it is cleaned with {line}'}."
    if planned := e.planned_cleaning_time:
        when = "now, as it was due on" if e.cleaning_outlook == "due" else "around"
        advice = f"clean {when} {date_text(planned)} ({cleaning_range(e)})"
        if (reason := e.planned_cleaning_reason or "cost") != "cost":
            advice += f", when {REASONS[reason]}"
        return f"{state}; {f'first {step}, then ' * bool(step)}{advice}."
    advice = _NO_DATE[e.cleaning_outlook][1] if low > 0 else "there is nothing to do"
    if low <= 0 < (e.excess_resistance_low or 0.0):
        advice = "a more thorough cleaning may win that back"
    if low > 0 and e.cleaning_outlook == "not_worthwhile" and e.cost_per_day:
        days = amount((cleaning_cost or 0.0) / e.cost_per_day)
        advice = f"it has levelled off, so a cleaning pays only if its gain lasts {days} days"
    return f"{state}; {step or advice}."


def _state(e: Estimate, change: float, low: float, high: float) -> str:
    """Starts with the excess over clean, which a partial cleaning does not reset."""
    excess = e.excess_resistance
    if excess is not None and (e.excess_resistance_low or 0.0) > 0:
        share = (1 + excess) / (1 + change) - 1  # of the baseline over the clean level
        since = f" and {signed_percent(change)} in this cycle" * (share > _SAME_LEVEL)
        cost = _cost_text(e.excess_cost_per_day, e.excess_throughput_loss, None if since else e)
        return f"The resistance is {percent(excess)} above clean{since}, which {cost}"
    if low > 0:
        cost = _cost_text(e.cost_per_day, e.throughput_loss, e)
        state = f"is {percent(change)} above its baseline, which {cost}"
    elif high < 0:
        state = f"is {percent(-change)} below its baseline, so no fouling shows"
    else:
        state = "is at its baseline, as far as the data can tell"
    if excess is None:
        return f"The clean level is unknown, as the record starts fouled. The resistance {state}"
    return f"The resistance {state}"


def _cost_text(cost: float | None, throughput: float | None, e: Estimate | None) -> str:
    if cost is not None:
        return f"costs {amount(cost)} a day in energy"
    lost = f"costs {percent(throughput or 0.0)} of the throughput"
    energy = e.energy_loss_j_per_day if e else None
    return lost if energy is None else f"{lost}, or {energy_text(energy)} a day"


def cost_figures(section: Section, e: Estimate) -> list[Figure]:
    """What the fouling costs, as far as it is known."""
    return _known(
        *ranking_figures(e)[:4],
        figure(e, "Change per year", "resistance_rate", "_per_year", signed_percent),
        figure(e, "This cycle's energy a day", "energy_loss", "_j_per_day", energy_text),
        figure(e, "Its mean power", "energy_loss", "_j_per_day", _power_text),
        figure(e, "Deposit this cycle", "deposit_growth", "_m", section.thickness_unit.text),
        figure(e, "Its volume", "deposit_growth", "_m3", lambda volume: f"{amount(volume)} m³"),
        figure(e, "Limit reached", "limit", "_time", date_text),
    )


def fit_figures(section: Section, e: Estimate) -> list[Figure]:
    """The fitted curve, as far as it is known."""
    thin = section.thickness_unit.text
    rows = _known(
        figure(e, "Friction factor λ", "friction_factor", "", "{:.4f}".format),
        figure(e, "Whole deposit", "deposit", "_m", thin),
        figure(e, "Loss multiplier K", "k", "", "{:.2f}".format),
        figure(e, "Roughness ε", "roughness", "_m", thin),
        figure(e, "Efficiency factor E", "efficiency_factor", "", "{:.3f}".format),
    )
    if e.hazen_williams_c:
        bore = f"effective bore {thin(e.effective_bore_m)}" if e.effective_bore_m else ""
        rows.append(Figure("Hazen-Williams C", f"{e.hazen_williams_c:.0f}", bore))
    if e.rmse is not None:
        explained = "" if e.r_squared is None else f"R² {e.r_squared:.3f}, "
        rows.append(Figure("RMSE of λ", f"{e.rmse:.2g}", f"{explained}{e.samples:,} samples"))
    if e.reference_flow_m3s and e.reference_density_kgm3:
        sensor, kelvin = section.sensors.temperature, e.reference_temperature_k
        temperature = f"{sensor.scale.text(kelvin)}, " if sensor and kelvin else ""
        flow = flow_text(section, e.reference_flow_m3s, e.reference_density_kgm3)
        rows.append(Figure("Reference point", flow, f"{temperature}Re {amount(e.reynolds or 0)}"))
    return rows


def _known(*figures: Figure) -> list[Figure]:
    return [each for each in figures if each.value != NOTHING]


def cycle_figures(section: Section, cycle: Cycle) -> list[Figure]:
    """A cycle's row of the table of cycles."""
    ends = (cycle.start_friction_factor, cycle.end_friction_factor)
    return [
        Figure(
            "From",
            date_text(cycle.start_time),
            f"to {date_text(cycle.end_time) if cycle.end_time else 'now'}",
        ),
        Figure("Cleaning", _ORIGINS[cycle.origin], _note(section, cycle)),
        figure(cycle, "Won back", "recovered_share", "", percent),
        figure(cycle, "Stayed", "residual_change", "", signed_percent),
        Figure("λ, start to end", " to ".join(f"{x:.4f}" if x else NOTHING for x in ends)),
        figure(cycle, "Rise a year", "resistance_rate", "_per_year", signed_percent)
        if (cycle.resistance_rate_low_per_year or 0) > 0
        else Figure("Rise a year", "no clear rise"),
        figure(cycle, "Energy lost", "energy_loss", "_j", energy_text),
        figure(cycle, "Its cost", "energy_cost", "", amount),
    ]


def cleaning_text(section: Section, cycle: Cycle) -> str:
    """The cleaning that began a cycle."""
    text = f"{time_text(cycle.start_time)} cleaning, {cycle.origin}"
    if cycle.recovered_share is not None:
        text += f": won back {percent(cycle.recovered_share)} of the fouling"
    return f"{text}. {_note(section, cycle)}".rstrip()


def _note(section: Section, cycle: Cycle) -> str:
    """A declared cycle begins where the fall was seen, which may be days from the declaration."""
    if cycle.origin != "declared":
        return ""
    apart = {
        abs(to_milliseconds(event.time) - cycle.start_time): event.note
        for event in section.events
        if event.kind != "recalibration"
    }
    return apart[min(apart)] if apart and min(apart) <= _NOTE_WITHIN_MS else ""
