"""From the identifier's state after a sample to an estimate and its alerts.

This is a second pass, so that the posteriors of all sections and windows are found together.
"""

from msgspec import Struct

from pipedrift.config.alerts import AlertSettings
from pipedrift.config.section import Section
from pipedrift.engine.identification.baseline import forecast
from pipedrift.engine.identification.estimates import bayesian_fit, estimate_of
from pipedrift.engine.identification.posterior import Belief, Posterior
from pipedrift.engine.identification.reference import Reference, Usage
from pipedrift.engine.identification.steps import Step
from pipedrift.engine.results import Estimate
from pipedrift.engine.state import SectionState


class FittedWindow(Struct, gc=False):
    time: int
    belief: Belief
    usage: Usage
    reference: Reference
    mismatch: float
    quality: tuple[float | None, float | None]
    epoch: int
    has_baseline: bool
    step: Step | None
    zero_shift: float
    bias: float


def conclude(
    section: Section,
    rules: AlertSettings,
    state: SectionState,
    fitted: FittedWindow,
    found: Posterior,
) -> Estimate:
    usage, shift = fitted.usage, fitted.zero_shift
    fit = bayesian_fit(section, usage, fitted.belief, found, fitted.mismatch, shift)
    estimate = estimate_of(section, fitted.time, fit, usage, fitted.reference)
    if fit.problem:
        pass
    elif not fit.friction_factor:
        estimate.status = "learning"
        estimate.reason = "The loss is too small to tell from the transmitters' offset."
    else:
        estimate.rmse, estimate.r_squared = fitted.quality
        if fitted.has_baseline:
            state.baseline.apply(section, estimate, found, fitted.epoch, fitted.bias)
            if rules.resistance_limit:
                forecast(estimate, rules.resistance_limit)
        else:
            estimate.status, estimate.reason = "learning", "The baseline is being learned."
    state.watch.review(state.alerts, section, rules, estimate, fitted.step, fitted.epoch, shift)
    state.estimate = estimate
    return estimate
