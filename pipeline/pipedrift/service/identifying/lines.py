"""Plan each line's cleaning from all workers' results, in the worker of its first section."""

from collections.abc import Callable, Iterator, Mapping

from pipedrift.config.settings import Settings
from pipedrift.service.delivery.latest import LatestResults, SectionStates, line_estimate_from
from pipedrift.service.identifying.shard import Outcome, Shard


class LinePlanner:
    """`partition_of` gives the number of the shard that has a section, here or elsewhere."""

    def __init__(
        self, settings: Settings, latest: LatestResults, partition_of: Callable[[str], int]
    ) -> None:
        self._settings, self._latest = settings, latest
        self._partitions = {name: partition_of(name) for name in settings.line_of}
        self._seen: dict[str, list[object]] = {}

    def review(self, shards: Mapping[int, Shard]) -> Iterator[tuple[int, Outcome]]:
        """The row and the alerts of each line that has changed, with its shard's number."""

        def states_of(name: str) -> SectionStates:
            return shards.get(self._partitions[name]) or self._latest

        for line in self._settings.line if self._latest.is_loaded else ():
            first = line.sections[0]
            if not (shard := shards.get(number := self._partitions[first])):
                continue
            marks: list[object] = [
                self._latest.changes(name) if own is self._latest else own.latest_estimate(name)
                for name in line.sections
                for own in [states_of(name)]
            ]
            if marks != self._seen.get(line.id):
                self._seen[line.id] = marks
                if row := line_estimate_from(self._settings, line, states_of):
                    yield number, shard.advise(first, row)
