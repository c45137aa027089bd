"""The row of `cycles.csv`, and the words that the cleaning forecast answers in."""

from typing import Literal, NamedTuple

from msgspec import Struct

CycleState = Literal["open", "closed", "withdrawn"]
# How a cycle began. `record` is on a pipe in whatever state it was: where the record starts, or
# after an edit that voided the baseline.
CycleOrigin = Literal["record", "declared", "detected"]
# What there is to say about the next cleaning. Only `planned` and `due` come with a date.
Outlook = Literal["no_prices", "too_early", "no_clear_rise", "not_worthwhile", "planned", "due"]

JOULES_PER_KWH = 3.6e6


class Start(NamedTuple):
    """When a cycle began. The line was still `fouled` at one time, and `settled` from another."""

    time: int
    origin: CycleOrigin
    fouled: int
    settled: int


class Cycle(Struct, kw_only=True, gc=False):
    """A span between cleanings. `_low` and `_high` bound 95 % intervals.

    A row replaces the earlier one of the same `section` and `start_time`. A cleaning that is taken
    back leaves a row in the state `withdrawn`, which says to forget that cycle.
    """

    time: int  # the newest sample that the row rests on
    section: str
    start_time: int
    end_time: int | None = None
    state: CycleState = "open"
    origin: CycleOrigin = "record"
    start_friction_factor: float | None = None  # λ at the reference point
    end_friction_factor: float | None = None  # so far, in the open cycle
    resistance_change: float | None = None  # the end over the start, minus 1
    resistance_change_low: float | None = None
    resistance_change_high: float | None = None
    # Of the cleaning that began the cycle: the share of the fouling that it removed, and what
    # stayed, as the start over the cleanest earlier start, minus 1.
    recovered_share: float | None = None
    recovered_share_low: float | None = None
    recovered_share_high: float | None = None
    residual_change: float | None = None
    residual_change_low: float | None = None
    residual_change_high: float | None = None
    resistance_rate_per_year: float | None = None  # the cycle's mean, as a share of its start
    resistance_rate_low_per_year: float | None = None
    resistance_rate_high_per_year: float | None = None
    energy_loss_j: float | None = None  # against the cycle's start, at the flows that were run
    energy_loss_low_j: float | None = None
    energy_loss_high_j: float | None = None
    energy_cost: float | None = None
    # Of the open cycle, for lines and charts: "second cost low high", with commas between times.
    cost_forecast: str | None = None
