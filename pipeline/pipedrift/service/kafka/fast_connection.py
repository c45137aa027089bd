"""Connect a confluent-kafka client, and turn its errors into pipedrift's."""

import logging
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer

from pipedrift.clients.oauth import access_token
from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.config.connections.oauth import OAuth
from pipedrift.errors import PipedriftError, ServerError
from pipedrift.service.kafka.diagnosis import unanswered
from pipedrift.service.kafka.refusals import FENCED_INSTANCE_ID, refusal, unusable_options
from pipedrift.service.kafka.security import tls_context

log = logging.getLogger(__name__)

_TOKEN_RETRY_SECONDS = 5.0
_NO_ANSWER = (
    KafkaError._TIMED_OUT,
    KafkaError._TIMED_OUT_QUEUE,
    KafkaError._TRANSPORT,
    KafkaError._WAIT_COORD,
    KafkaError._ALL_BROKERS_DOWN,
    KafkaError._AUTHENTICATION,
)


def connect(client_type: Any, settings: KafkaSettings, options: dict[str, Any]) -> Any:
    further = {name: value for name, value in settings.options.items() if knows(name)}
    try:
        return client_type(_connection_options(settings) | options | further)
    except KafkaException as error:
        raise unusable_options(settings, error.args[0].str()) from None
    except (TypeError, ValueError) as error:
        raise unusable_options(settings, str(error)) from None


@cache
def knows(option: str) -> bool:
    """The library has no list to ask, so a client without brokers is tried."""
    try:
        Producer({option: "", "log_level": 0})
    except (KafkaException, TypeError, ValueError) as error:
        return "No such configuration property" not in str(error)
    return True


def _connection_options(settings: KafkaSettings) -> dict[str, Any]:
    """The same security as `connection.connect` gives kafka-python."""
    options: dict[str, Any] = {
        "bootstrap.servers": settings.bootstrap_servers,
        "client.id": settings.prefix,
        "security.protocol": settings.security_protocol,
        "reconnect.backoff.max.ms": 2000,
        "topic.metadata.refresh.interval.ms": 60_000,
        "allow.auto.create.topics": False,
        "enable.metrics.push": False,
        "log_level": 0,  # it would write to stderr, past the service's log
        "error_cb": lambda error: log.debug("confluent-kafka: %s", error.str()),
    }
    if settings.uses_tls:
        tls_context(settings)  # for its plain error about a file
        system = ssl.get_default_verify_paths()
        files = {
            "ssl.ca.location": settings.ca_file or system.cafile or system.capath,
            "ssl.certificate.location": settings.cert_file,
            "ssl.key.location": settings.key_file or settings.cert_file,
        }
        options |= {key: str(path) for key, path in files.items() if path}
        if settings.key_password:
            options["ssl.key.password"] = settings.key_password.get_secret_value()
        options["ssl.endpoint.identification.algorithm"] = "https"
    if settings.uses_sasl:
        options["sasl.mechanism"] = settings.sasl_mechanism
    if settings.oauth:
        access_token(settings.oauth)  # for its plain error
        options["oauth_cb"] = partial(_token, settings.oauth, settings.sasl_extensions)
    if settings.password:
        options["sasl.username"] = settings.username
        options["sasl.password"] = settings.password.get_secret_value()
    return options


def _token(oauth: OAuth, extensions: dict[str, str], _: str) -> tuple[str, float, str, Any]:
    """It must not raise, which would break off the poll that calls it.

    Without a token it gives one that is refused and soon expires. `unanswered` then tells why.
    """
    try:
        value, _renew_at, expires_at = access_token(oauth)
    except ServerError:
        value, expires_at = "none", time.time() + _TOKEN_RETRY_SECONDS
    return value, expires_at, oauth.client_id, extensions


def explanation(error: Any, settings: KafkaSettings) -> PipedriftError:
    if error.code() in _NO_ANSWER:
        return unanswered(settings)
    # A consumer's only fatal error is the fence, which comes under a code of the library's own.
    code = FENCED_INSTANCE_ID if error.code() == KafkaError._FATAL else error.code()
    return refusal(settings, code, error.str())


@contextmanager
def explained(settings: KafkaSettings) -> Iterator[None]:
    try:
        yield
    except KafkaException as error:
        raise explanation(error.args[0], settings) from None
