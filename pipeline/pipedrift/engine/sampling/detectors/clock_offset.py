"""Detect an offset of whole hours between the clocks at a section's ends, and undo it.

With an offset, the ends disagree by whatever the flow has changed in those hours, and agree again
when one is shifted. A leak or a new resistance gives a steady misfit, which no shift removes.
"""

import math
from collections.abc import Callable

from msgspec import Struct, field

from pipedrift.engine.sampling.detectors.sensor_health import ENOUGH_COVERAGE
from pipedrift.engine.sampling.windows import Signals
from pipedrift.notation.times import HOUR_MS

# Summer time, and local time taken for UTC in most of Europe.
_LEADS = tuple(hours * HOUR_MS for hours in (0, 1, -1, 2, -2))
_MODEL_ERROR = 0.1  # the share of a misfit that may remain after the right shift
# How far the misfit must vary, while one shift keeps explaining it, to suspect an offset and to
# confirm it. In tolerances; noise alone spans two.
_SUSPECT, _CONFIRMED = 2.0, 3.0
_FEWEST_MISFITS = 3  # a pump change can upset two windows

Means = dict[str, float]  # of the pressures and flows, by role


class Streak(Struct, gc=False):
    """Consecutive windows that a shift by `lead` explains, and the range of their misfit."""

    lead: int
    since: int
    until: int
    lowest: float
    highest: float
    misfits: int = 0  # windows that are far from fitting without the shift


class Clocks(Struct):
    """`lead` is how far the outlet's clock is ahead of the inlet's, in ms."""

    lead: int = 0
    recent: list[tuple[int, Means]] = field(default_factory=list)  # as stamped, by window's end
    early: list[tuple[int, Signals]] = field(default_factory=list)  # of the end that is behind
    streaks: list[Streak] = field(default_factory=list)
    last_resistance: float = math.nan  # loss over flow squared, when the loss was last found to fit

    def realign(self, end: int, signals: Signals, roles: list[str]) -> Signals | None:
        """Add a window. Returns both ends' signals of one true time, or None if one is lacking."""
        means, recent = {}, self.recent
        for role in roles:
            signal = signals[role]
            means[role] = signal.mean if signal.coverage >= ENOUGH_COVERAGE else math.nan
        recent.append((end, means))
        while recent[0][0] < end + _LEADS[-1]:
            del recent[0]
        if not self.lead:
            return signals
        then = end - abs(self.lead)
        own = {role: each for role, each in signals.items() if _is_behind(role, self.lead)}
        self.early = [*(each for each in self.early if each[0] >= then), (end, own)]
        time, earlier = self.early[0]
        return {**signals, **earlier} if time == then else None

    def review(self, misfit_of: Callable[[Means], float], tolerance: float) -> bool:
        """Try each shift on the last window. True while an offset is suspected, or `lead` changes.

        `misfit_of` says how far the two ends disagree, which noise keeps within `tolerance`.
        """
        end, misfit = self.recent[-1][0], self._misfit(misfit_of, self.lead)
        unexplained = abs(misfit) > tolerance
        running = {each.lead: each for each in self.streaks if each.until == self._end_before()}
        self.streaks, in_doubt = [], False
        for lead in _LEADS:
            streak = running.get(lead)
            if lead == self.lead or not (streak or unexplained):
                continue
            if not abs(self._misfit(misfit_of, lead)) < tolerance + _MODEL_ERROR * abs(misfit):
                continue
            streak = streak or Streak(lead, end, end, misfit, misfit)
            streak.until = end
            streak.misfits += abs(misfit) > _SUSPECT * tolerance
            streak.lowest, streak.highest = min(streak.lowest, misfit), max(streak.highest, misfit)
            varied = (streak.highest - streak.lowest) / tolerance
            # A real step also fits a shift, until the shifted end has passed the step too.
            has_lasted = end - streak.since >= abs(lead - self.lead) + HOUR_MS
            if varied > _CONFIRMED and has_lasted and streak.misfits >= _FEWEST_MISFITS:
                self.lead, self.early, self.streaks = lead, [], []
                return True
            self.streaks.append(streak)
            in_doubt |= varied > _SUSPECT and streak.misfits > 1
        return in_doubt

    def skip(self) -> None:
        """Keep the streaks alive through a window that cannot be tested."""
        for streak in self.streaks:
            if streak.until == self._end_before():
                streak.until = self.recent[-1][0]

    def _end_before(self) -> int:
        return self.recent[-2][0] if len(self.recent) > 1 else 0

    def _misfit(self, misfit_of: Callable[[Means], float], lead: int) -> float:
        end, now = self.recent[-1]
        for time, then in self.recent:
            if time == end - abs(lead):
                return misfit_of({r: (then if _is_behind(r, lead) else now)[r] for r in then})
        return math.nan


def _is_behind(role: str, lead: int) -> bool:
    """Every sensor but the outlet's counts as the inlet's."""
    return role.startswith("outlet") == (lead < 0)
