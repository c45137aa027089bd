"""What a change takes on one line. Quiet and restless lines differ by their unrest alone."""

from typing import NamedTuple

import numpy as np

from pipedrift.config.pipeline.alerts import AlertSettings
from pipedrift.config.pipeline.section import Section
from pipedrift.engine import tuning
from pipedrift.hydraulics.types import Floats, Values
from pipedrift.notation.times import DAY_MS

_DEFAULT_STEP = 0.03  # cycles are still found where `resistance_step` is off


class Limits(NamedTuple):
    """Sizes are in ln λ, and times in ms.

    Attributes:
        size: The least change that is reported. Half of it is still fitted as one.
        delay: Of samples that must follow a change's start before it is fitted.
        patience: Of samples that must follow its end before it is reported.
        lasting: After its end, from which it is no longer moved, and may begin a cycle.
        window: What one sample stands for.
        unrest: The deviation of the level over a few days.
        caution: Over 1 on a young record, which has yet to show how much the line can swing.
    """

    size: float
    delay: float
    patience: float
    lasting: float
    window: float
    unrest: float
    caution: float

    def deviations(self, size: Values) -> Floats:
        """By how many of its own deviations a change of this size must stand out."""
        is_clear = np.less(size, -tuning.CLEAR_CHANGE)
        return self.caution * np.where(is_clear, tuning.CLEAR_DEVIATIONS, tuning.CHANGE_DEVIATIONS)


def limits_for(
    section: Section, rules: AlertSettings, unrest: float, wander: float, age: int
) -> Limits:
    """The configured ones, which give way to those of a real main as the unrest nears theirs.

    `wander` is the deviation of the level from hour to hour, as branches take more or less.
    """
    # Steep, since a restless line's swings have far heavier tails than a quiet one's noise.
    share = min(unrest / tuning.RESTLESS, 1.0) ** 4
    size = max(rules.resistance_step or _DEFAULT_STEP, share * tuning.CLEAR_CHANGE)
    window, patience = section.window * 1000, share * tuning.MOST_PATIENCE_MS
    share = min(tuning.CHANGE_DEVIATIONS * wander / size, 1.0) ** 4
    patience = max(patience, share * 2 * tuning.WANDER_DAYS * DAY_MS)
    patience *= patience >= window
    lasting = max(section.baseline_period * 1000, patience)
    caution = (1 + tuning.SWING_DAYS * DAY_MS / max(age / 2, DAY_MS)) ** 0.5
    return Limits(size, rules.step_delay * 1000, patience, lasting, window, unrest, caution)
