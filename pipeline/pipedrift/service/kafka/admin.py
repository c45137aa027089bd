"""Look at topics and create them."""

from collections.abc import Mapping, Sequence
from contextlib import closing

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource

from pipedrift.config.kafka import KafkaSettings
from pipedrift.config.settings import Settings
from pipedrift.errors import ServerError
from pipedrift.notation.text import counted
from pipedrift.service.kafka.connection import TIMEOUT_MS, connect, explained

_BROKERS_CHOICE = -1
_USUAL_MESSAGE_BYTES = 1_000_000
_RECORD_OVERHEAD_BYTES = 2048


class Admin:
    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._client = connect(KafkaAdminClient, settings, request_timeout_ms=3 * TIMEOUT_MS)

    def partition_counts(self, topics: Sequence[str]) -> dict[str, int]:
        """Of those topics that exist."""
        counts = {}
        with explained(self._settings):
            for topic in self._client.describe_topics(list(topics)):
                error = errors.for_code(topic["error_code"])
                if error is errors.NoError and topic["partitions"]:
                    counts[topic["name"]] = len(topic["partitions"])
                elif error not in (errors.NoError, errors.UnknownTopicOrPartitionError):
                    raise error(topic["name"])
        return counts

    def source_partition_counts(self) -> dict[str, int]:
        topics = [source.topic for source in self._settings.source]
        counts = self.partition_counts(topics)
        for topic in topics:
            if topic not in counts:
                raise ServerError(
                    f"Kafka at {self._settings.bootstrap_servers} has no topic {topic!r}. Check "
                    "kafka.source, or create the topic; `pipedrift publish` does that too."
                )
        return counts

    def create(self, topic: str, partitions: int | None, configs: Mapping[str, str]) -> None:
        """Another worker may be creating it at the same moment."""
        description = {
            "num_partitions": partitions or _BROKERS_CHOICE,
            "replication_factor": self._settings.replication or _BROKERS_CHOICE,
            "configs": dict(configs),
        }
        with explained(self._settings):
            (answer,) = self._client.create_topics({topic: description}, raise_errors=False)[
                "topics"
            ]
            error = errors.for_code(answer["error_code"])
            if error not in (errors.NoError, errors.TopicAlreadyExistsError):
                raise error(f"creating {topic}: {answer.get('error_message') or 'refused'}")
            self._client.wait_for_topics([topic])

    def config(self, topic: str) -> dict[str, str]:
        """A topic's settings; none where the broker will not show them."""
        try:
            with explained(self._settings):
                found = self._client.describe_configs(
                    [ConfigResource("TOPIC", topic)], config_filter="all"
                )
        except ServerError:
            return {}
        entries = found.get("topic", {}).get(topic, {})
        return {name: entry["value"] for name, entry in entries.items() if entry["value"]}

    def value_bytes(self, topic: str) -> int:
        """The largest value to send to a topic."""
        allowed = int(self.config(topic).get("max.message.bytes", _USUAL_MESSAGE_BYTES))
        return min(allowed, _USUAL_MESSAGE_BYTES) - _RECORD_OVERHEAD_BYTES

    def close(self) -> None:
        self._client.close()


def check_kafka(settings: Settings) -> list[str]:
    """What was found, a sentence each. Changes nothing; raises ServerError."""
    with closing(Admin(settings.kafka)) as admin:
        counts = admin.source_partition_counts()
    return [
        f"Kafka at {settings.kafka.bootstrap_servers} answers.",
        *(f"Topic {topic} has {counted(n, 'partition')}." for topic, n in counts.items()),
    ]
