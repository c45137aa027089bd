"""Every section's latest estimate, open alerts and cycles, whichever worker runs it."""

from collections import Counter
from collections.abc import Callable
from typing import Protocol

import msgspec

from pipedrift.config.pipeline.plan import Line
from pipedrift.config.settings import Settings
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.costs.lines import line_estimate
from pipedrift.engine.results import Alert, Estimate, LineEstimate
from pipedrift.notation.times import rfc3339
from pipedrift.outputs.documents import Row, row_of
from pipedrift.service.declarations.view import DeclarationView
from pipedrift.service.topic_view import TopicView


class SectionStates(Protocol):
    """The sections' current state: an `Engine`, a `Shard` or `LatestResults`."""

    def latest_estimate(self, section: str) -> Estimate | None: ...

    def open_alerts(self, section: str) -> list[Alert]: ...

    def cycles(self, section: str) -> list[Cycle]: ...


def line_estimate_from(
    settings: Settings, line: Line, states_of: Callable[[str], SectionStates]
) -> LineEstimate | None:
    """`states_of` gives the most recent source of each section's state."""
    estimates = {x: e for x in line.sections if (e := states_of(x).latest_estimate(x))}
    cycles = {x: own[-1] for x in line.sections if (own := states_of(x).cycles(x))}
    return line_estimate(settings, line, estimates, cycles)


def cycle_key(cycle: Cycle) -> bytes:
    """On the cycles topic. No section's id holds a line feed."""
    return f"{cycle.section}\n{rfc3339(cycle.start_time)}".encode()


class _BySection(TopicView):
    """Of a topic whose keys begin with a section's id. Values are decoded only when asked for."""

    def __init__(self) -> None:
        super().__init__()
        self._values: dict[bytes, dict[bytes, bytes]] = {}
        self.changes: Counter[bytes] = Counter()

    def put(self, key: bytes, value: bytes | None) -> None:
        section, _, rest = key.partition(b"\n")
        if value is None:
            self._values.get(section, {}).pop(rest, None)
        else:
            self._values.setdefault(section, {})[rest] = value
        self.changes[section] += 1

    def rows(self, section: str, row_type: type[Row]) -> list[Row]:
        rows: list[Row] = []
        for value in list(self._values.get(section.encode(), {}).values()):
            try:
                found = msgspec.json.decode(value)
                rows += [row_of(x, row_type) for x in (found if type(found) is list else [found])]
            except (msgspec.DecodeError, ValueError, TypeError, AttributeError):
                continue  # another program's message; the section's next result replaces it
        return rows


class LatestResults:
    """As the store has them, once its entries are put into these `views`."""

    def __init__(self, declarations: DeclarationView) -> None:
        self._estimates, self._alerts, self._cycles = _BySection(), _BySection(), _BySection()
        # By the name of their topic in `Topics`.
        self.views: dict[str, TopicView] = {
            "estimates": self._estimates,
            "open_alerts": self._alerts,
            "cycles": self._cycles,
            "declarations": declarations,
        }

    @property
    def is_loaded(self) -> bool:
        """Until it is, the answers lack what has not been read."""
        return all(each.loaded.is_set() for each in self.views.values())

    def latest_estimate(self, section: str) -> Estimate | None:
        """None while the section has none."""
        return next(iter(self._estimates.rows(section, Estimate)), None)

    def open_alerts(self, section: str) -> list[Alert]:
        """Each as it fired."""
        return self._alerts.rows(section, Alert)

    def cycles(self, section: str) -> list[Cycle]:
        """Oldest first."""
        return sorted(self._cycles.rows(section, Cycle), key=lambda cycle: cycle.start_time)

    def line(self, settings: Settings, line: Line) -> LineEstimate | None:
        """None while none of its sections has an estimate."""
        return line_estimate_from(settings, line, lambda name: self)

    def changes(self, section: str) -> int:
        """A count that grows whenever its estimate or its cycles change."""
        return self._estimates.changes[section.encode()] + self._cycles.changes[section.encode()]
