"""From the identifier's state after a sample to an estimate, its history and its alerts.

This is a second pass, so that the posteriors of all sections and windows are found together. The
first pass may be many windows ahead, so all that is needed of it travels in a `FittedWindow`.
"""

from pipedrift.config.alerts import AlertSettings
from pipedrift.config.section import Section
from pipedrift.engine.costs.consequences import add_consequences
from pipedrift.engine.fitted_window import FittedWindow
from pipedrift.engine.history.recorder import Recorder
from pipedrift.engine.identification.estimates import (
    bayesian_fit,
    estimate_of,
)
from pipedrift.engine.identification.posterior import Posterior
from pipedrift.engine.results import Results
from pipedrift.engine.state import SectionState


class Assessor:
    """One section's second pass."""

    def __init__(self, section: Section, rules: AlertSettings, state: SectionState) -> None:
        self._section, self._rules, self._state = section, rules, state
        self._recorder = Recorder(section, rules, state.history)
        self.keeper = self._recorder.keeper

    def conclude(self, fitted: FittedWindow, found: Posterior, results: Results) -> None:
        """Add the estimate, and any cycles that change. Alerts go to the section's open ones."""
        section, state, keeper = self._section, self._state, self.keeper
        usage, around = fitted.premises.usage, fitted.circumstances
        fit = bayesian_fit(
            section, usage, fitted.belief, found, fitted.premises.mismatch, around.zero_shift
        )
        estimate = estimate_of(section, fitted.time, fit, usage, fitted.premises.reference)
        estimate.samples = fitted.samples
        if fit.may_be_fouling and state.history.was_plausible:
            estimate.status = "ok"
        if fitted.rests_on_guess:
            estimate.status = "learning"
            estimate.reason = "The line still holds some of what it held before the first reading."
        if fit.friction_factor:
            estimate.rmse, estimate.r_squared = fitted.quality
        self._recorder.enter(fitted, found, estimate, results)
        if estimate.status == "ok" and estimate.resistance_change is None:
            estimate.status, estimate.reason = "learning", "The baseline is being learned."
            if not fit.friction_factor:
                estimate.reason = "The loss is too small to tell from the transmitters' offset."
        add_consequences(section, estimate, keeper.appraisal)
        around.cycle_start, around.awaits_fall = keeper.cycle_start, keeper.awaits_fall
        state.watch.review(state.alerts, section, self._rules, estimate, fitted.step, around)
        state.estimate = estimate
        results.estimates.append(estimate)
