"""Send messages in order, and know when the broker holds them all."""

from typing import Any

from kafka import KafkaProducer, errors

from pipedrift.clients.health import Health
from pipedrift.config.kafka import KafkaSettings
from pipedrift.errors import PipedriftError
from pipedrift.service.kafka.connection import TIMEOUT_MS, connect, explained, explanation


class Producer:
    """For one thread. Both methods wait out an outage, as far as `health` allows."""

    def __init__(self, settings: KafkaSettings, health: Health, task: str) -> None:
        self._settings, self._health, self._task = settings, health, task
        self._unconfirmed: list[tuple[str, Any]] = []
        # One request at a time, and none ever expires: a later message cannot overtake a lost
        # one. Every reader tolerates the duplicates that a retry may leave.
        self._client = health.retry(
            task,
            lambda: connect(
                KafkaProducer,
                settings,
                acks="all",
                enable_idempotence=False,
                max_in_flight_requests_per_connection=1,
                delivery_timeout_ms=2**53,
                max_block_ms=TIMEOUT_MS,
                linger_ms=20,
                allow_auto_create_topics=False,
                metrics_enabled=False,
            ),
        )

    def send(
        self,
        topic: str,
        value: bytes | None,
        key: bytes | None = None,
        partition: int | None = None,
        headers: dict[str, str] | None = None,
        timestamp: int | None = None,
    ) -> None:
        pairs = [(name, text.encode(errors="replace")) for name, text in (headers or {}).items()]

        def attempt() -> Any:
            with explained(self._settings):
                return self._client.send(topic, value, key, pairs, partition, timestamp)

        self._unconfirmed.append((topic, self._health.retry(self._task, attempt)))

    def flush(self) -> list[int]:
        """Return the offsets of the messages sent since the last flush."""
        if not self._unconfirmed:
            return []
        self._health.retry(self._task, self._wait)
        sent, self._unconfirmed = self._unconfirmed, []
        for topic, future in sent:
            if future.failed():
                reason = explanation(future.exception, self._settings)
                raise PipedriftError(f"cannot write to the topic {topic}: {reason}")
        return [future.value.offset for _, future in sent]

    def _wait(self) -> None:
        with explained(self._settings):
            self._client.flush(TIMEOUT_MS / 1000)
            if not all(future.is_done for _, future in self._unconfirmed):
                raise errors.KafkaTimeoutError

    def close(self) -> None:
        """What was not flushed is given up."""
        try:
            self._client.close(timeout=1)
        except errors.KafkaError:
            self._client._sender.force_close()
