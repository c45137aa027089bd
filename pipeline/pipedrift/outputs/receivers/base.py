"""What every kind of receiver does, and how it fails."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal, get_args

from pipedrift.config.connections.receivers import Receiver
from pipedrift.config.pipeline.alerts import Severity
from pipedrift.engine.results import Alert
from pipedrift.errors import ServerError

_SEVERITIES = get_args(Severity)

# failed: it may work next time. denied: the login or the address is wrong, or else this one notice
# is unwelcome. invalid: the receiver has read the notice, and will never take it.
Failure = Literal["failed", "denied", "invalid"]


class NoticeFailed(ServerError):
    """The receiver may well take other notices. A plain ServerError says that it takes none."""

    def __init__(self, message: str, failure: Failure = "failed") -> None:
        super().__init__(message)
        self.failure = failure


class ReceiverClient(ABC):
    """One receiver. Its methods raise ServerError, which never holds the address."""

    needs_reminding = False

    def __init__(self, receiver: Receiver) -> None:
        self.label, self._receiver = receiver.label, receiver
        self._name = f"The receiver {receiver.label}"

    def wants(self, alert: Alert) -> bool:
        """Whether the alert is as severe as `min_severity` asks."""
        return _SEVERITIES.index(alert.severity) >= _SEVERITIES.index(self._receiver.min_severity)

    @abstractmethod
    def send(self, alert: Alert) -> None:
        """Send one firing or resolution."""

    def check(self) -> str:
        """Try the address and the login without a notice, and say what was found."""
        return f"{self._name} was not tried, as only a notice could do that."

    def remind(self, firing: Sequence[Alert]) -> None:  # noqa: B027
        """Called every minute, if `needs_reminding`, with the alerts that are open."""
