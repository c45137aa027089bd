"""The command, with an engine in which one value makes a section raise.

No input is known to do that, so this stands in for the fault that is still to be found:
python -m tests.support.poison run CONFIG
"""

import sys

from pipedrift import Engine
from pipedrift.service.identifying import shard

POISONED_PIPEDRIFT = [sys.executable, "-m", "tests.support.poison"]
POISON = 10.03125  # °C; no simulated sensor reads so many digits


class PoisonedEngine(Engine):
    """Fails as `Engine` does: once, with no result of that section afterwards."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.poisoned = set()

    def process(self, readings, complete_until=None):
        tags = readings.tag[readings.value == POISON].tolist()
        fresh = {self.tags[tag].partition(".")[0] for tag in tags} - self.poisoned
        self.poisoned |= fresh
        results = self._without_poisoned(super().process(readings, complete_until))
        results.failures |= dict.fromkeys(fresh, "its window raised ZeroDivisionError")
        results.tracebacks |= dict.fromkeys(fresh, "ZeroDivisionError: division by zero")
        return results

    def advance(self, time):
        return self._without_poisoned(super().advance(time))

    def finish(self, complete_until=None):
        return self._without_poisoned(super().finish(complete_until))

    def snapshot(self, section):
        assert section not in self.poisoned, "a half-changed state was asked for"
        return super().snapshot(section)

    def _without_poisoned(self, results):
        for table in ("windows", "samples", "estimates", "alerts", "cycles"):
            rows = [row for row in getattr(results, table) if row.section not in self.poisoned]
            setattr(results, table, rows)
        return results


if __name__ == "__main__":
    from pipedrift.cli.main import main

    shard.Engine = PoisonedEngine
    main()
