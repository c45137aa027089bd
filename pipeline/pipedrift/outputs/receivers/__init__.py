"""Send alerts to a webhook, Alertmanager, mail and chat, or a site's plugin."""

from pipedrift.config.connections.receivers import Receiver
from pipedrift.outputs.receivers.alertmanager import Alertmanager
from pipedrift.outputs.receivers.base import NoticeFailed, ReceiverClient
from pipedrift.outputs.receivers.chat import Chat
from pipedrift.outputs.receivers.plugin import Plugin
from pipedrift.outputs.receivers.webhook import Webhook

__all__ = ["Channel", "NoticeFailed", "ReceiverClient", "open_receiver"]

_BUILT_IN: dict[str, type[ReceiverClient]] = {
    "webhook": Webhook,
    "alertmanager": Alertmanager,
    "apprise": Chat,
}


def open_receiver(receiver: Receiver) -> ReceiverClient:
    """Nothing is sent yet. Raises ConfigError for an address or a plugin that cannot be used."""
    return _BUILT_IN.get(receiver.kind, Plugin)(receiver)


Channel = open_receiver  # the name that it was released with
