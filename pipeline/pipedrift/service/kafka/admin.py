"""Look at topics and permissions, and create topics."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource

from pipedrift.config.kafka import KafkaSettings
from pipedrift.errors import ServerError
from pipedrift.service.kafka.connection import connect, explained
from pipedrift.service.kafka.interface import TIMEOUT_MS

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

    def create(self, topic: str, partitions: int, configs: Mapping[str, str]) -> None:
        """Another worker may be creating it at the same moment."""
        with explained(self._settings):
            answer = self._create(topic, partitions, configs, validate_only=False)
            error = errors.for_code(answer["error_code"])
            if error not in (errors.NoError, errors.TopicAlreadyExistsError):
                raise error(f"creating {topic}: {answer.get('error_message') or 'refused'}")
            self._client.wait_for_topics([topic])

    def may_create(self, topic: str) -> bool:
        """Whether the ACLs allow it. Nothing is created."""
        with explained(self._settings):
            answer = self._create(topic, 1, {}, validate_only=True)
        return not issubclass(errors.for_code(answer["error_code"]), errors.AuthorizationError)

    def _create(
        self, topic: str, partitions: int, configs: Mapping[str, str], validate_only: bool
    ) -> Any:
        description = {
            "num_partitions": partitions,
            "replication_factor": self._settings.replication or _BROKERS_CHOICE,
            "configs": dict(configs),
        }
        return self._client.create_topics(
            {topic: description}, validate_only=validate_only, raise_errors=False
        )["topics"][0]

    def topic_operations(self, topics: Sequence[str]) -> dict[str, set[str]]:
        """What the ACLs allow on each, as `READ`. Left out where the broker does not say."""
        allowed: dict[str, set[str]] = {}
        with explained(self._settings):
            for topic in self._client.describe_topics(list(topics)):
                if topic["error_code"] == errors.TopicAuthorizationFailedError.errno:
                    allowed[topic["name"]] = set()
                elif operations := topic.get("authorized_operations"):
                    allowed[topic["name"]] = set(operations)
        return allowed

    def group_operations(self, group: str) -> set[str] | None:
        """What the ACLs allow on a group. None if the broker does not say."""
        with explained(self._settings):
            try:
                found = self._client.describe_groups([group])[group]
            except errors.GroupAuthorizationFailedError:
                return set()
        if "GroupAuthorizationFailed" in (found["error"] or ""):
            return set()
        return set(found.get("authorized_operations") or ()) or None

    def session_limits(self, topic: str) -> tuple[float, float] | None:
        """The session timeouts, in seconds, that a topic's leader takes, if it will show them."""
        with explained(self._settings):
            (found,) = self._client.describe_topics([topic])
        config = self.config(str(found["partitions"][0]["leader_id"]), "broker")
        with suppress(KeyError):
            low, high = (config[f"group.{end}.session.timeout.ms"] for end in ("min", "max"))
            return int(low) / 1000, int(high) / 1000
        return None

    def config(self, name: str, kind: str = "topic") -> dict[str, str]:
        """A topic's or a broker's settings; none where the broker will not show them."""
        try:
            resource = ConfigResource(kind.upper(), name)
            found = self._client.describe_configs([resource], config_filter="all")
        except errors.KafkaError:
            return {}
        entries = found.get(kind, {}).get(name, {})
        return {key: entry["value"] for key, entry in entries.items() if entry["value"]}

    def value_bytes(self, topic: str) -> int:
        """The largest value to send to a topic."""
        allowed = int(self.config(topic).get("max.message.bytes", _USUAL_MESSAGE_BYTES))
        return min(allowed, _USUAL_MESSAGE_BYTES) - _RECORD_OVERHEAD_BYTES

    def close(self) -> None:
        self._client.close()
