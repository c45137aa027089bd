"""Mail, chat and paging services, through Apprise."""

from pipedrift.config.connections.receivers import Receiver
from pipedrift.engine.results import Alert
from pipedrift.errors import ConfigError
from pipedrift.notation.times import rfc3339
from pipedrift.outputs.receivers.base import NoticeFailed, ReceiverClient


class Chat(ReceiverClient):
    def __init__(self, receiver: Receiver) -> None:
        import apprise

        super().__init__(receiver)
        self._apprise = apprise.Apprise(asset=apprise.AppriseAsset(async_mode=False))
        if not self._apprise.add(receiver.address):
            raise ConfigError(f"receiver {self.label}: url is no address that Apprise knows")

    def send(self, alert: Alert) -> None:
        if not self._apprise.notify(
            title=f"[{alert.state}] {alert.section}: {alert.kind.replace('_', ' ')}",
            body=f"{alert.message}\n{rfc3339(alert.time)}, alert {alert.id}",
            notify_type=_tone(alert),
            body_format="text",
        ):
            raise NoticeFailed(f"{self._name} did not take the notice.")


def _tone(alert: Alert) -> str:
    if alert.state == "resolved":
        return "success"
    return "failure" if alert.severity == "critical" else alert.severity
