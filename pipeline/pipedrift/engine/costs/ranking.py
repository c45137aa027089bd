"""Which line of the fleet comes first."""

from collections.abc import Callable

from pipedrift.config.settings import Settings
from pipedrift.engine.results import Estimate


def ranked_ids(settings: Settings, latest: Callable[[str], Estimate | None]) -> list[str]:
    """The lines, and the sections that are in none, dearest first."""
    alone = (name for name in settings.sections_by_id if name not in settings.line_of)
    return sorted((*settings.lines_by_id, *alone), key=lambda name: rank_key(name, latest(name)))


def rank_key(section: str, estimate: Estimate | None) -> tuple[int, float, str]:
    """Sorts the dearest section first.

    Sections with a price go by their cost a day, then those without one by their lost throughput,
    then those that have neither figure yet, by id. Both count from the clean level, so that a
    partial cleaning hides nothing, and from the baseline only where that level is unknown.
    """
    if e := estimate:
        figures = e.cost_per_day, e.throughput_loss
        if e.excess_resistance is not None:
            figures = e.excess_cost_per_day, e.excess_throughput_loss
        for group, figure in enumerate(figures):
            if figure is not None:
                return group, -figure, section
    return 2, 0.0, section
