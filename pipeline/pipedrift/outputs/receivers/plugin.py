"""A site's own receiver: an object with `send(alert)`, from the group `pipedrift.receivers`."""

from pipedrift.config.connections.receivers import Receiver
from pipedrift.config.plugins import start_plugin
from pipedrift.engine.results import Alert
from pipedrift.outputs.documents import document
from pipedrift.outputs.receivers.base import NoticeFailed, ReceiverClient


class Plugin(ReceiverClient):
    def __init__(self, receiver: Receiver) -> None:
        super().__init__(receiver)
        self._plugin = start_plugin("pipedrift.receivers", receiver.kind, receiver.options, "send")

    def send(self, alert: Alert) -> None:
        try:
            self._plugin.send(document(alert))
        except (Exception, SystemExit) as error:
            said = str(error)
            # Any option may be a secret, and libraries quote their arguments.
            for value in self._receiver.options.values():
                if isinstance(value, str) and value:
                    said = said.replace(value, "***")
            raise NoticeFailed(
                f"{self._name} raised {type(error).__name__}: {said:.300}."
            ) from None
