"""What a replay writes its results to."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, runtime_checkable

from pipedrift.engine.costs.cycles import current
from pipedrift.engine.results import Results
from pipedrift.outputs.files import alert_order

# Takes each batch's results, and whether they are the last.
Condenser = Callable[[Results, bool], Any]


class Sink(Protocol):
    def write(self, results: Results) -> None: ...

    def close(self) -> None: ...


@runtime_checkable
class SplitSink(Protocol):
    """A sink that does most of its work beside the engine, where that runs in other processes.

    Any other sink is sent the full results, which takes longer than computing them.
    """

    def condenser(self, sections: Sequence[str]) -> Condenser:
        """What to run on these sections' results. It and its return values are pickled."""

    def take(self, condensed: Any, /) -> None:
        """Receive what a condenser returned."""


class Collector:
    """Keeps all results in memory. After `close` they are in the order of the files."""

    def __init__(self) -> None:
        self.results = Results()

    def write(self, results: Results) -> None:
        self.results.extend(results)

    def close(self) -> None:
        self.results.alerts.sort(key=alert_order)
        self.results.cycles = current(self.results.cycles)
        for rows in (self.results.samples, self.results.estimates, self.results.windows):
            rows.sort(key=lambda row: row.section)
