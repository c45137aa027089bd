"""What a broker's error codes mean to an operator, whichever client received them."""

from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.errors import ConfigError, PipedriftError, ServerError
from pipedrift.notation.text import listing

# Codes of the Kafka protocol.
_UNKNOWN_TOPIC, _INVALID_SESSION_TIMEOUT, FENCED_INSTANCE_ID = 3, 26, 82
_NOT_AUTHORIZED = (29, 30, 31)  # for a topic, a group, the cluster
GROUP_MOVED_ON = (22, 25, 27)  # an old generation, an unknown member, a rebalance


class Refused(ServerError):
    """A client may remember this long after the cause is mended, so a new one must try again."""


def refusal(settings: KafkaSettings, code: int | None, text: str) -> PipedriftError:
    """A ServerError where waiting may mend it."""
    kafka = f"Kafka at {settings.bootstrap_servers}"
    if code == FENCED_INSTANCE_ID:
        # librdkafka can fence itself after an outage. Only a claim proves a second worker.
        return Refused(
            f"{kafka} has fenced this member, which will join again. If that goes on, check that "
            "no two workers have one kafka.instance_id."
        )
    if code == _UNKNOWN_TOPIC:
        return Refused(f"{kafka} lacks a topic ({text:.200}). Create it again.")
    if code == _INVALID_SESSION_TIMEOUT:
        return wrong_session_timeout(settings, "6 s to 30 min, unless they were changed")
    if code in _NOT_AUTHORIZED:
        return Refused(
            f"{kafka} denies access ({text:.200}). `pipedrift check` lists the ACLs that are "
            "missing."
        )
    return ServerError(f"{kafka} reports {text:.300}.")


def duplicate_instance(settings: KafkaSettings) -> ConfigError:
    return ConfigError(
        f"another worker runs with kafka.instance_id = {settings.instance_id!r}; "
        "give each worker its own"
    )


def wrong_session_timeout(settings: KafkaSettings, allowed: str) -> ConfigError:
    return ConfigError(
        f"Kafka at {settings.bootstrap_servers} refuses kafka.session_timeout = "
        f'"{settings.session_timeout:g} s". Stay within its group.min.session.timeout.ms and '
        f"group.max.session.timeout.ms: {allowed}."
    )


def unusable_options(settings: KafkaSettings, complaint: str) -> ConfigError:
    """A client's complaint may quote a secret, so only the names in it are repeated."""
    text = complaint.replace("_", ".")
    named = [name for name in settings.options if name.replace("_", ".") in text]
    if not settings.options:
        return ConfigError(f"kafka: the client cannot start: {complaint:.300}")
    return ConfigError(
        f"kafka.options: the client refuses the value of {listing(named or settings.options)}"
    )
