"""Changes that only daily levels show: a fall over days, and any change on a restless line."""

from statistics import median

from msgspec import Struct

from pipedrift.engine.identification.scatter import Scatter
from pipedrift.engine.identification.steps import Dip, Step
from pipedrift.notation.times import DAY_MS

# The days after a fall, and the fewest and most before it. A restless line's outlast its swing.
_QUIET_DAYS, _RESTLESS_DAYS = (3, 5, 30), (12, 28, 45)
# A rise is more urgent than a fall, so it is judged sooner and must be larger.
_RISE_DAYS, _BEFORE_RISE_DAYS = 3, 10
# Of one day's level. For medians over those days, the first is about three of their own.
_FALL_DEVIATIONS, _RISE_DEVIATIONS = 2.5, 7.0
# On measured mains, flow and season alone move the level by a quarter for weeks.
_LEAST_RESTLESS_CHANGE = 0.28
_RAISED_MS = 180 * DAY_MS  # after which a rise has become part of the cycle's fouling


class Raised(Struct, gc=False):
    """The last rise of a restless line, and the level from which it rose."""

    since: int
    before: float


def recent_level(scatter: Scatter) -> float | None:
    """A restless line's level, over as many days as a fall must last."""
    count, levels = _RESTLESS_DAYS[0], scatter.like_days()[1]
    return median(levels[-count:]) if len(levels) >= count else None


def fall(
    scatter: Scatter, scale: float, threshold: float, raised: Raised | None
) -> tuple[Step, Dip] | None:
    """A lasting fall. The end of a rise is none, unless it leads below the level before that."""
    (days, levels), swings = scatter.like_days(), scatter.may_swing(scale)
    count, fewest, most = _RESTLESS_DAYS if swings else _QUIET_DAYS
    if len(levels) < count + fewest:
        return None
    days, levels = days[-count - most :], levels[-count - most :]
    before, recent = median(levels[:-count]), sorted(levels[-count:])
    if raised and days[-1] * DAY_MS - raised.since < _RAISED_MS:
        before = min(before, raised.before)
    after = median(recent)
    if swings:
        threshold = max(threshold, _LEAST_RESTLESS_CHANGE)
    least = max(_FALL_DEVIATIONS * scatter.deviation, threshold * before)
    # All but the highest day must be down, or the fall has not lasted yet.
    if before <= 0 or before - after < least or before - recent[-2] < least / 2:
        return None
    # The cut that leaves most days on their own side of the half-way level.
    half = (before + after) / 2
    cut = min(range(1, len(levels)), key=lambda n: sum(1 if x < half else -1 for x in levels[:n]))
    since = days[cut] * DAY_MS
    return Step.of(after / before - 1, since), Dip(since, before, after)


def rise(scatter: Scatter, threshold: float, raised: Raised | None) -> tuple[Step, Raised] | None:
    """A sudden rise on a restless line, where outliers prove nothing."""
    (days, levels), span = scatter.like_days(), _RISE_DAYS + _BEFORE_RISE_DAYS
    if len(days) < span or days[-1] - days[-span] > 2 * span:
        return None
    if raised and days[-span] * DAY_MS < raised.since:
        return None
    before, after = median(levels[-span:-_RISE_DAYS]), min(levels[-_RISE_DAYS:])
    # A dip that ends is no rise, so the level must be new as well.
    highest = max(before, median(levels))
    least = max(threshold, _LEAST_RESTLESS_CHANGE) * highest
    if before <= 0 or after - highest < max(least, _RISE_DEVIATIONS * scatter.deviation):
        return None
    since = days[-_RISE_DAYS] * DAY_MS
    return Step.of(after / before - 1, since), Raised(since, before)
