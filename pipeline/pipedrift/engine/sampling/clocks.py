"""Whether the clocks at a section's two ends differ by whole hours, and readings realigned.

Then each meter repeats what the other read an hour before. A leak shifts one flow against the other
by a steady amount, whereas this shifts it by whatever the flow has changed in the hour.
"""

import math

from msgspec import Struct, field

from pipedrift.engine.sampling.instruments import ENOUGH_COVERAGE
from pipedrift.engine.sampling.windows import Signals
from pipedrift.notation.times import HOUR_MS

# Summer time, and local time taken for UTC in most of Europe.
_LEADS = tuple(hours * HOUR_MS for hours in (0, 1, -1, 2, -2))
_MODEL_ERROR = 0.1  # of a mismatch, that a lead which explains it may leave
# In tolerances: the mismatch that needs explaining, and how far it must vary while a lead goes on
# explaining it, to cast doubt on the clocks and to convict them.
_UNEXPLAINED, _DOUBT, _PROOF = 2.0, 2.0, 4.0


class Streak(Struct, gc=False):
    """Windows in a row that a lead explains, and the range of their mismatch without it."""

    lead: int
    since: int
    lowest: float
    highest: float


class Clocks(Struct):
    """`lead` is how far the outlet's clock is ahead of the inlet's, in ms."""

    lead: int = 0
    flows: list[tuple[int, float, float]] = field(default_factory=list)  # end, inlet and outlet
    early: list[tuple[int, Signals]] = field(default_factory=list)  # of the end that is behind
    streaks: list[Streak] = field(default_factory=list)

    def realign(self, end: int, signals: Signals) -> Signals | None:
        """Take a window. Returns it with both ends of one true time, or None if there is none."""
        inlet, outlet, flows = signals["inlet_flow"], signals["outlet_flow"], self.flows
        flows.append(
            (
                end,
                inlet.mean if inlet.coverage >= ENOUGH_COVERAGE else math.nan,
                outlet.mean if outlet.coverage >= ENOUGH_COVERAGE else math.nan,
            )
        )
        while flows[0][0] < end + _LEADS[-1]:
            del flows[0]
        if not self.lead:
            return signals
        then, at_outlet = end - abs(self.lead), self.lead < 0
        own = {r: each for r, each in signals.items() if r.startswith("outlet") == at_outlet}
        self.early = [*(each for each in self.early if each[0] >= then), (end, own)]
        time, earlier = self.early[0]
        return {**signals, **earlier} if time == then else None

    def review(self, usual: float, tolerance: float) -> bool:
        """Weigh the last window, and change `lead` on proof. True while the clocks are in doubt.

        `usual` is the meters' usual mismatch, and `tolerance` how far a window may be from it.
        """
        end = self.flows[-1][0]
        inlet, outlet = self._pair(self.lead)
        if not (scale := max(abs(inlet), abs(outlet))) > 0:
            return False
        mismatch = (inlet - outlet - usual * inlet) / scale
        unexplained = abs(mismatch) > _UNEXPLAINED * tolerance
        if not (unexplained or self.streaks):
            return False
        running, self.streaks, in_doubt = {each.lead: each for each in self.streaks}, [], False
        for lead in _LEADS:
            streak = running.get(lead)
            if lead == self.lead or not (streak or unexplained):
                continue
            inlet, outlet = self._pair(lead)
            left = abs(inlet - outlet - usual * inlet) / scale
            if not left < tolerance + _MODEL_ERROR * abs(mismatch):
                continue
            streak = streak or Streak(lead, end, mismatch, mismatch)
            streak.lowest = min(streak.lowest, mismatch)
            streak.highest = max(streak.highest, mismatch)
            varied = (streak.highest - streak.lowest) / tolerance
            if varied > _PROOF and end - streak.since >= abs(lead - self.lead) + HOUR_MS:
                self.lead, self.early, self.streaks = lead, [], []
                return True
            self.streaks.append(streak)
            in_doubt |= varied > _DOUBT
        return in_doubt

    def _pair(self, lead: int) -> tuple[float, float]:
        """The last flows at the inlet and the outlet that are of one true time under this lead."""
        end, inlet, outlet = self.flows[-1]
        if not lead:
            return inlet, outlet
        for time, earlier_inlet, earlier_outlet in self.flows:
            if time == end - abs(lead):
                return (earlier_inlet, outlet) if lead > 0 else (inlet, earlier_outlet)
        return math.nan, math.nan
