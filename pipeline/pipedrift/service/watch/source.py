"""Where `watch` gets its readings."""

from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

from pipedrift.clients.clock import wall_ms
from pipedrift.config.settings import Settings
from pipedrift.engine.readings import Readings
from pipedrift.errors import ConfigError
from pipedrift.inputs.history import history_batches
from pipedrift.service.telemetry import Telemetry
from pipedrift.service.watch.folder import Folder


class Source(Protocol):
    """A pass may repeat readings, which the engine takes once."""

    name: str
    position: dict[str, str]  # what it has read, where it must remember that; saved with the state

    def read(self, since: int) -> Iterator[Readings]:
        """One pass, in time order from batch to batch. Raises ServerError while it is down.

        Readings from before `since` are of no more use.
        """


class InfluxHistory:
    name = "InfluxDB"

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.position: dict[str, str] = {}

    def read(self, since: int) -> Iterator[Readings]:
        until = wall_ms() + round(self._settings.limits.clock_skew * 1000)
        return history_batches(self._settings, since, until)


def open_source(settings: Settings, folder: Path | None, out: Path, telemetry: Telemetry) -> Source:
    """The folder if there is one, or else the configured history. Nothing is read yet."""
    if folder:
        return Folder(folder, out, settings, telemetry)
    if settings.watch.sql:
        try:
            from pipedrift.service.watch.sql import SqlTable
        except ModuleNotFoundError:
            raise ConfigError(
                '[watch.sql] needs SQLAlchemy: pip install "pipedrift[sql]"'
            ) from None
        return SqlTable(settings, settings.watch.sql)
    if settings.input.history:
        return InfluxHistory(settings)
    raise ConfigError("give a FOLDER of exports, or configure [watch.sql] or [input.history]")
