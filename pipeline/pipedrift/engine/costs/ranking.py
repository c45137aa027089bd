"""Which line of the fleet comes first."""

from pipedrift.engine.results import Estimate


def rank_key(section: str, estimate: Estimate | None) -> tuple[int, float, str]:
    """Sorts the dearest section first.

    Sections with a price go by their cost a day, then those without one by their lost throughput,
    then those that have neither figure yet, by id.
    """
    figures = (estimate.cost_per_day, estimate.throughput_loss) if estimate else (None, None)
    for group, figure in enumerate(figures):
        if figure is not None:
            return group, -figure, section
    return len(figures), 0.0, section
