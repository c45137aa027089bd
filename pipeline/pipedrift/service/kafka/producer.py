"""Send messages in order, and know when the broker has acknowledged them all."""

from pipedrift.clients.health import Health
from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.errors import PipedriftError
from pipedrift.service.kafka.choice import sender
from pipedrift.service.kafka.interface import Outgoing, Receipt, Sender
from pipedrift.service.kafka.refusals import Refused

_SMALL_BATCH_BYTES = 2**14  # the Java client's default


class Producer:
    """For one thread. It waits out an outage or a denial, as far as `health` allows.

    Args:
        batch_bytes: The most that goes to a partition at once, but for a larger message by itself.
            A topic's `max.message.bytes` bounds the whole batch.
    """

    def __init__(
        self,
        settings: KafkaSettings,
        health: Health,
        task: str,
        batch_bytes: int = _SMALL_BATCH_BYTES,
    ) -> None:
        self._settings, self._batch_bytes = settings, batch_bytes
        self._health, self._task = health, task
        self._client = self._connect()
        self._unconfirmed: list[Outgoing] = []

    def send(
        self,
        topic: str,
        value: bytes | None,
        key: bytes | None = None,
        partition: int | None = None,
        headers: dict[str, str] | None = None,
        timestamp: int | None = None,
    ) -> None:
        """Queue a message. Only `flush` makes sure of it."""
        pairs = [(name, text.encode(errors="replace")) for name, text in (headers or {}).items()]
        self._queue(message := Outgoing(topic, partition, key, value, pairs, timestamp))
        self._unconfirmed.append(message)

    def flush(self) -> list[int]:
        """Return the offsets of the messages sent since the last flush."""
        messages, self._unconfirmed = self._unconfirmed, []
        receipts = self._receipts()
        if _to_repeat(messages, receipts):
            self._health.retry(
                f"get permission to {self._task}", lambda: self._repeat(messages, receipts)
            )
        return [offset for offset in receipts if isinstance(offset, int)]

    def close(self) -> None:
        """What was not flushed is given up."""
        self._client.close()

    def _connect(self) -> Sender:
        return self._health.retry(self._task, lambda: sender(self._settings, self._batch_bytes))

    def _queue(self, message: Outgoing) -> None:
        self._health.retry(self._task, lambda: self._client.send(message))

    def _receipts(self) -> list[Receipt]:
        return self._health.retry(self._task, self._client.flush)

    def _repeat(self, messages: list[Outgoing], receipts: list[Receipt]) -> None:
        """Bring the receipts up to date. Raises Refused while one is still a refusal."""
        self._client.close()
        self._client, places = self._connect(), _to_repeat(messages, receipts)
        for place in places:
            self._queue(messages[place])
        for place, receipt in zip(places, self._receipts(), strict=True):
            receipts[place] = receipt
        if places := _to_repeat(messages, receipts):
            raise Refused(f"{receipts[places[0]]} The topic is {messages[places[0]].topic}.")


def _to_repeat(messages: list[Outgoing], receipts: list[Receipt]) -> list[int]:
    """The places of those that were refused, and of all after them in their partitions."""
    places, refused = [], set()
    for place, (message, receipt) in enumerate(zip(messages, receipts, strict=True)):
        if isinstance(receipt, Refused):
            refused.add((message.topic, message.partition))
        elif isinstance(receipt, PipedriftError):
            raise PipedriftError(f"cannot write to the topic {message.topic}: {receipt}")
        if refused and (message.topic, message.partition) in refused:
            places.append(place)
    return places
