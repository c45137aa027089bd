"""TLS and SASL as kafka-python takes them."""

import ssl
from typing import Any

from kafka.net.sasl.oauth import AbstractTokenProvider

from pipedrift.clients.oauth import access_token
from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.config.connections.oauth import OAuth
from pipedrift.errors import ConfigError


class _TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, oauth: OAuth, extensions: dict[str, str]) -> None:
        self._oauth, self._extensions = oauth, extensions

    def token(self) -> str:
        return access_token(self._oauth).value

    def extensions(self) -> dict[str, str]:
        return self._extensions


def tls_context(settings: KafkaSettings) -> ssl.SSLContext:
    """Raises ConfigError if a file cannot be loaded."""
    key, path, mend = "ca_file", settings.ca_file, "Give a PEM file."
    try:
        context = ssl.create_default_context(cafile=path)
        if settings.cert_file:
            key, path = "cert_file or key_file", settings.cert_file
            mend = "Give PEM files, and the key_password of a key that is encrypted."
            # Without any password, OpenSSL would ask at the terminal.
            password = settings.key_password.get_secret_value() if settings.key_password else ""
            context.load_cert_chain(path, settings.key_file, password)
    except OSError as error:
        raise ConfigError(f"kafka.{key}: cannot load {path} ({error.strerror}). {mend}") from None
    return context


def sasl_options(settings: KafkaSettings) -> dict[str, Any]:
    """Raises ServerError if no token can be had, which a client would only report as a timeout."""
    options: dict[str, Any] = {}
    if settings.oauth:
        access_token(settings.oauth)
        options["sasl_oauth_token_provider"] = _TokenProvider(
            settings.oauth, settings.sasl_extensions
        )
    elif settings.password:
        options["sasl_plain_username"] = settings.username
        options["sasl_plain_password"] = settings.password.get_secret_value()
    return options and options | {"sasl_mechanism": settings.sasl_mechanism}
