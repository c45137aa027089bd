"""Which client carries the traffic."""

from collections.abc import Sequence
from importlib.util import find_spec

from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.errors import ConfigError
from pipedrift.notation.text import listing
from pipedrift.service.kafka import plain
from pipedrift.service.kafka.interface import GroupClient, Sender


def client_name(settings: KafkaSettings) -> str:
    """`kafka-python` or `confluent-kafka`. Raises ConfigError if the one asked for is absent."""
    installed = find_spec("confluent_kafka") is not None
    if settings.client == "auto":
        return "confluent-kafka" if installed else "kafka-python"
    if settings.client == "confluent-kafka" and not installed:
        raise ConfigError('kafka.client = "confluent-kafka" needs: pip install "pipedrift[fast]"')
    return settings.client


def check_options(settings: KafkaSettings) -> None:
    """Raises ConfigError if no client that is in use knows one of `kafka.options`."""
    unknown = [name for name in settings.options if not plain.knows(name)]
    if unknown and client_name(settings) == "confluent-kafka":
        from pipedrift.service.kafka.fast_connection import knows

        unknown = [name for name in unknown if not knows(name)]
    if unknown:
        raise ConfigError(
            f"kafka.options: {client_name(settings)} has no option {listing(unknown)}"
        )


def group_client(settings: KafkaSettings, group: str, topics: Sequence[str]) -> GroupClient:
    if client_name(settings) == "kafka-python":
        return plain.PlainGroupClient(settings, group, topics)
    from pipedrift.service.kafka.fast import FastGroupClient

    return FastGroupClient(settings, group, topics)


def sender(settings: KafkaSettings, batch_bytes: int) -> Sender:
    if client_name(settings) == "kafka-python":
        return plain.PlainSender(settings, batch_bytes)
    from pipedrift.service.kafka.fast import FastSender

    return FastSender(settings, batch_bytes)
