"""Which line of the fleet comes first."""

from pipedrift.engine.results import Estimate


def rank_key(section: str, estimate: Estimate | None) -> tuple[int, float, str]:
    """Sorts the dearest section first.

    Sections with a price go by their cost a day, then those without one by their lost throughput,
    then those that have neither figure yet, by id. Both count from the clean level, so that a
    partial cleaning hides nothing, and from the baseline only where that level is unknown.
    """
    if e := estimate:
        figures = e.cost_per_day, e.throughput_loss
        if e.clean_friction_factor:
            figures = e.excess_cost_per_day, e.excess_throughput_loss
        for group, figure in enumerate(figures):
            if figure is not None:
                return group, -figure, section
    return 2, 0.0, section
