"""Connect a kafka-python client, and turn its errors into pipedrift's."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import msgspec
from kafka import errors
from kafka.net.compat import KafkaNetClient

from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.errors import ConfigError, PipedriftError
from pipedrift.service.kafka.diagnosis import unanswered
from pipedrift.service.kafka.interface import TIMEOUT_MS
from pipedrift.service.kafka.refusals import refusal, unusable_options
from pipedrift.service.kafka.security import sasl_options, tls_context

_NO_ANSWER = (
    errors.KafkaTimeoutError,
    errors.KafkaConnectionError,
    errors.NodeNotReadyError,
    errors.SaslAuthenticationFailedError,
    errors.UnsupportedSaslMechanismError,
)


class _ToDebug(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        logging.getLogger(__name__).debug("kafka-python: %s", record.getMessage())


# Below this level the library logs whole requests, and at it a line for every reconnection.
_library_log = logging.getLogger("kafka")
_library_log.setLevel(logging.WARNING)
_library_log.addHandler(_ToDebug())
_library_log.propagate = False


def connect(client_type: Any, settings: KafkaSettings, **options: Any) -> Any:
    networks = []

    def network(**config: Any) -> Any:
        networks.append(KafkaNetClient(**config))
        # The library takes this option, and forgets to hand it on.
        networks[-1].cluster.config["allow_auto_create_topics"] = False
        return networks[-1]

    if settings.uses_tls:
        options["ssl_context"] = tls_context(settings)
    options |= {
        "bootstrap_servers": settings.bootstrap_servers.split(","),
        "client_id": settings.prefix,
        "security_protocol": settings.security_protocol,
        "bootstrap_timeout_ms": TIMEOUT_MS,
        "reconnect_backoff_max_ms": 2000,
        "kafka_client": network,
    }
    options |= sasl_options(settings) | further_options(client_type, settings)
    try:
        with explained(settings):
            return client_type(**options)
    except PipedriftError:
        # A client that fails to start leaves its thread and sockets behind.
        for each in networks:
            each.close()
        raise


def further_options(client_type: Any, settings: KafkaSettings) -> dict[str, Any]:
    """Those of `kafka.options` that this kind of client knows, under its names."""
    known = {}
    for name, value in settings.options.items():
        if (own := name.replace(".", "_")) in (defaults := client_type.DEFAULT_CONFIG):
            if isinstance(defaults[own], int | float) and isinstance(value, str):
                try:  # the environment gives only text
                    value = msgspec.json.decode(value, type=bool | int | float)
                except msgspec.DecodeError:
                    raise ConfigError(f"kafka.options: {name!r} takes no text") from None
            known[own] = value
    return known


@contextmanager
def explained(settings: KafkaSettings) -> Iterator[None]:
    """Raise ServerError for what waiting may mend, and ConfigError for what it cannot."""
    try:
        yield
    except errors.KafkaError as error:
        raise explanation(error, settings) from None


def explanation(error: Exception, settings: KafkaSettings) -> PipedriftError:
    if isinstance(error, _NO_ANSWER):
        return unanswered(settings)
    if isinstance(error, errors.KafkaConfigurationError):
        return unusable_options(settings, str(error))
    return refusal(settings, getattr(error, "errno", None), str(error))
