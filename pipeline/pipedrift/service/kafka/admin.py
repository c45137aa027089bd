"""Look at topics and permissions, and create topics."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import combinations
from typing import Any

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource, MemberToRemove

from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.errors import ServerError
from pipedrift.service.kafka.connection import connect, explained
from pipedrift.service.kafka.interface import TIMEOUT_MS

_BROKERS_CHOICE = -1
_USUAL_MESSAGE_BYTES = 1_000_000
_RECORD_OVERHEAD_BYTES = 2048
_COORDINATOR_SECONDS = 30.0  # a new cluster makes its topic of offsets when first asked for a group
_UNWELCOME_SETTING = (
    errors.InvalidConfigurationError,
    errors.PolicyViolationError,
    errors.InvalidRequestError,
)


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

    def required_partition_counts(self, topics: Sequence[str]) -> dict[str, int]:
        """Raises ServerError if one does not exist."""
        counts, kafka = self.partition_counts(topics), self._settings
        for topic in topics:
            if topic not in counts:
                mend = "Restart the worker, which will create it."
                if any(source.topic == topic for source in kafka.source):
                    mend = "Check kafka.source, or create the topic, as `pipedrift publish` does."
                raise ServerError(
                    f"Kafka at {kafka.bootstrap_servers} has no topic {topic!r}. {mend}"
                )
        return counts

    def source_partition_counts(self) -> dict[str, int]:
        return self.required_partition_counts([source.topic for source in self._settings.source])

    def create(self, topic: str, partitions: int, configs: Mapping[str, str]) -> list[str]:
        """With as many of the settings as the broker takes, the first by preference.

        Returns the others. Another worker may be creating the topic at the same moment.
        """
        choices = (c for size in range(len(configs), -1, -1) for c in combinations(configs, size))
        with explained(self._settings):
            for kept in choices:
                answer = self._create(topic, partitions, {key: configs[key] for key in kept}, False)
                if (error := errors.for_code(answer["error_code"])) not in _UNWELCOME_SETTING:
                    break
            if error not in (errors.NoError, errors.TopicAlreadyExistsError):
                raise error(f"creating {topic}: {answer.get('error_message') or 'refused'}")
            self._client.wait_for_topics([topic])
        return [key for key in configs if key not in kept]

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
        deadline = time.monotonic() + _COORDINATOR_SECONDS
        with explained(self._settings):
            while True:
                try:
                    found = self._client.describe_groups([group])[group]
                    break
                except errors.GroupAuthorizationFailedError:
                    return set()
                except ValueError:  # it names an operation that the client does not know
                    return None
                except errors.CoordinatorNotAvailableError:
                    if time.monotonic() > deadline:
                        raise
                    time.sleep(0.25)
        if "GroupAuthorizationFailed" in (found["error"] or ""):
            return set()
        return set(found.get("authorized_operations") or ()) or None

    def remove_members(self, group: str, is_gone: Callable[[str], object]) -> None:
        """By their instance ids. Where the broker will not, they go once their session is over."""
        with suppress(errors.KafkaError, ValueError):  # the latter as in `group_operations`
            members = self._client.describe_groups([group])[group]["members"]
            gone = [
                MemberToRemove(each["member_id"], name)
                for each in members
                if (name := each.get("group_instance_id")) and is_gone(name)
            ]
            if gone:
                self._client.remove_group_members(group, gone)

    def session_limits(self, topic: str) -> tuple[float, float] | None:
        """The session timeouts, in seconds, that a topic's leader takes, if it will show them."""
        with explained(self._settings):
            (found,) = self._client.describe_topics([topic])
        leader = str(found["partitions"][0]["leader_id"])
        config = self.configs([leader], "broker")[leader]
        with suppress(KeyError):
            low, high = (config[f"group.{end}.session.timeout.ms"] for end in ("min", "max"))
            return int(low) / 1000, int(high) / 1000
        return None

    def configs(self, names: Sequence[str], kind: str = "topic") -> dict[str, dict[str, str]]:
        """The settings of topics or brokers; none where the broker will not show them."""
        try:
            resources = [ConfigResource(kind.upper(), name) for name in names]
            found = self._client.describe_configs(resources, config_filter="all").get(kind, {})
        except errors.KafkaError:
            found = {}
        return {
            name: {key: e["value"] for key, e in found.get(name, {}).items() if e["value"]}
            for name in names
        }

    def value_bytes(self, topics: Sequence[str]) -> int:
        """The largest value, or batch of values, that all of these topics take."""
        limits = (each.get("max.message.bytes") for each in self.configs(topics).values())
        return min([_USUAL_MESSAGE_BYTES, *map(int, filter(None, limits))]) - _RECORD_OVERHEAD_BYTES

    def close(self) -> None:
        self._client.close()
