"""Find out why Kafka does not answer, by connecting once more, a step at a time.

The clients only report a timeout. A broker hangs up right after it has refused a login or a
certificate, and kafka-python drops the last bytes of a closed connection, reason and all.
"""

import socket
import ssl
import struct
from contextlib import ExitStack

from kafka.net.sasl import get_sasl_mechanism

from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.errors import ServerError
from pipedrift.service.kafka.security import sasl_options, tls_context

_STEP_SECONDS = 3.0
_SERVERS_TRIED = 3
_LONGEST_ANSWER_BYTES = 2**20  # a TLS alert, read as a length, is far above this
# Key and version of each request: the oldest forms, which have no tagged fields.
_METADATA, _SASL_HANDSHAKE, _API_VERSIONS, _SASL_AUTHENTICATE = (3, 1), (17, 1), (18, 0), (36, 0)


class Unexplained(ServerError):
    """The broker can be reached, and takes the login."""


class _Diagnosis(Exception):
    """What follows "Kafka at ..." in the message."""


def unanswered(settings: KafkaSettings) -> ServerError:
    """The error for a request that timed out or lost its connection."""
    kafka, cause = f"Kafka at {settings.bootstrap_servers}", ""
    for address in settings.bootstrap_servers.split(",")[:_SERVERS_TRIED]:
        try:
            _log_in(settings, *_host_and_port(address))
        except _Diagnosis as diagnosis:
            return ServerError(f"{kafka} {diagnosis}")
        except ServerError as error:
            return error
        except OSError as error:
            cause = error.strerror or str(error)
        else:
            return Unexplained(
                f"{kafka} lets us in, but a request got no answer in time. Check that every broker "
                "runs, and can be reached at the address that it advertises."
            )
    return ServerError(
        f"{kafka} cannot be reached ({cause}). Check that it runs, and kafka.bootstrap_servers."
    )


def _host_and_port(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not (host and port.isdigit()):
        host, port = address, "9092"
    return host.strip("[]"), int(port)


def _log_in(settings: KafkaSettings, host: str, port: int) -> None:
    with ExitStack() as stack:
        link = stack.enter_context(socket.create_connection((host, port), _STEP_SECONDS))
        try:
            if settings.uses_tls:
                link = tls_context(settings).wrap_socket(link, server_hostname=host)
                stack.enter_context(link)
            # Under TLS 1.3 a client learns only from its first read that it was refused.
            _ask(link, _API_VERSIONS, b"")
        except (ssl.SSLError, ConnectionError) as error:
            raise _Diagnosis(
                _handshake_diagnosis(settings, error, hasattr(link, "cipher"))
            ) from None
        if settings.uses_sasl:
            _authenticate(settings, link, host)
            return
        try:
            _ask(link, _METADATA, struct.pack(">i", 0))
        except (ssl.SSLError, ConnectionError):
            raise _Diagnosis(
                "hangs up on a client that has not logged in. Set kafka.security_protocol to "
                f'"SASL_{settings.security_protocol}", with kafka.username and kafka.password.'
            ) from None


def _handshake_diagnosis(settings: KafkaSettings, error: OSError, spoke_tls: bool) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"has a certificate that is not trusted ({error.verify_message}). Check kafka.ca_file, "
            "and that the certificate names this host."
        )
    if spoke_tls or "ALERT" in str(error):
        if settings.cert_file:
            return "refuses our certificate. Check that it trusts the issuer of kafka.cert_file."
        return "asks for a client certificate. Set kafka.cert_file and kafka.key_file."
    hint = "does not use TLS" if settings.uses_tls else "expects TLS"
    return (
        f"hangs up on {settings.security_protocol}; perhaps this port {hint}. "
        "Check kafka.security_protocol."
    )


def _authenticate(settings: KafkaSettings, link: socket.socket, host: str) -> None:
    name, protocol = settings.sasl_mechanism, settings.security_protocol
    login = get_sasl_mechanism(name)(
        host=host, security_protocol=protocol, **sasl_options(settings)
    )
    who, keys = settings.username, "kafka.username, kafka.password"
    if settings.oauth:
        who, keys = settings.oauth.client_id, "kafka.oauth.scope, kafka.sasl_extensions"
    refused = _Diagnosis(
        f"refused the login of {who!r} by {name}. Check {keys} and kafka.sasl_mechanism."
    )
    try:
        if any(_ask(link, _SASL_HANDSHAKE, struct.pack(">h", len(name)) + name.encode())[:2]):
            raise _Diagnosis(
                f"offers no login by {name} on this port. "
                "Check kafka.sasl_mechanism and kafka.security_protocol."
            )
        while not login.is_done():
            answer = _ask(link, _SASL_AUTHENTICATE, _sized(login.auth_bytes()))
            code, text_length = struct.unpack_from(">hh", answer)
            if code:
                raise refused
            login.receive(answer[8 + max(text_length, 0) :])
    except (ssl.SSLError, ConnectionError, ValueError, KeyError, struct.error):
        raise refused from None


def _ask(link: socket.socket, request: tuple[int, int], body: bytes) -> bytes:
    """The answer, without its length and correlation id."""
    link.sendall(_sized(struct.pack(">hhih", *request, 1, 0) + body))
    with link.makefile("rb") as stream:
        length = int.from_bytes(stream.read(4))
        if not 0 < length < _LONGEST_ANSWER_BYTES or len(answer := stream.read(length)) < length:
            raise ConnectionResetError
    return answer[4:]


def _sized(data: bytes) -> bytes:
    return struct.pack(">i", len(data)) + data
