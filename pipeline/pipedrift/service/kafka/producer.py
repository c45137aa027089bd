"""Send messages in order, and know when the broker holds them all."""

from pipedrift.clients.health import Health
from pipedrift.config.kafka import KafkaSettings
from pipedrift.service.kafka.choice import sender


class Producer:
    """For one thread. It waits out an outage, as far as `health` allows."""

    def __init__(self, settings: KafkaSettings, health: Health, task: str) -> None:
        self._health, self._task = health, task
        self._client = health.retry(task, lambda: sender(settings))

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
        self._health.retry(
            self._task, lambda: self._client.send(topic, value, key, partition, pairs, timestamp)
        )

    def flush(self) -> list[int]:
        """Return the offsets of the messages sent since the last flush."""
        return self._health.retry(self._task, self._client.flush)

    def close(self) -> None:
        """What was not flushed is given up."""
        self._client.close()
