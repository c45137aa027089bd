"""A site's own format, installed as a plugin."""

from collections.abc import Container

from pipedrift.config.connections.limits import Limits
from pipedrift.config.connections.source import Source
from pipedrift.config.plugins import start_plugin
from pipedrift.errors import ServerError
from pipedrift.inputs.messages.raw import Envelope, MessageFormat, RawReading, Unreadable, instant

_SHAPE = "(tag, time, value), perhaps with a quality and a unit"


class PluginFormat(MessageFormat):
    def __init__(self, source: Source, tags: Container[str], limits: Limits) -> None:
        super().__init__(source, tags, limits)
        self._plugin = start_plugin("pipedrift.formats", source.format, source.options, "read")

    def read(self, payload: bytes, envelope: Envelope) -> list[RawReading]:
        """All of a message's readings or none, as a plugin that fails may have misread the rest."""
        try:
            found = list(self._plugin.read(payload, envelope.key) or ())
        except ServerError:
            raise
        except Exception as error:
            said = f"{self.source.format}: {type(error).__name__}: {error}"
            raise Unreadable(said, "plugin") from None
        if not all(isinstance(each, tuple | list) and 3 <= len(each) <= 5 for each in found):
            raise Unreadable(f"{self.source.format}: read() must yield {_SHAPE}", "plugin")
        return [
            RawReading(tag, instant(envelope.sent) if time is None else time, *rest)
            for tag, time, *rest in found
        ]
