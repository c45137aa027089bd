"""A front for a test broker that asks for mutual TLS and a SASL login, as a secured Kafka does."""

import socket
import socketserver
import ssl
import struct
import threading
from contextlib import contextmanager, suppress

from kafka.protocol.consumer.group import JoinGroupRequest, JoinGroupResponse
from kafka.protocol.sasl import SaslAuthenticateRequest, SaslAuthenticateResponse
from scramp import ScramException, ScramMechanism

from tests.support.environment import free_port
from tests.support.kafka import Tansu
from tests.support.relay import encoded, framed, receive
from tests.support.web import server_context

USER, PASSWORD = "pipedrift", "s3cr3t"
EXTENSIONS = {"logicalCluster": "lkc-1"}
LEAST_SESSION_MS = 6000
_JOIN, _HANDSHAKE, _API_VERSIONS, _AUTHENTICATE = 11, 17, 18, 36
_INVALID_SESSION_TIMEOUT, _REFUSED = 26, 58


def _login(mechanism, issuer):
    """Is sent the client's messages, and yields each answer and whether it is the last."""
    first = yield
    if mechanism == "PLAIN":
        if first.split(b"\0")[1:] != [USER.encode(), PASSWORD.encode()]:
            raise ScramException("wrong password")
        yield b"", True
    if mechanism == "OAUTHBEARER":
        fields = dict(each.split("=", 1) for each in first.decode().split("\x01")[1:-2])
        if not issuer.takes(fields.pop("auth")) or fields != EXTENSIONS:
            yield b'{"status":"invalid_token"}', False  # RFC 7628, 3.2.2
            raise ScramException("wrong token")
        yield b"", True
    scram = ScramMechanism(mechanism)
    stored = scram.make_auth_info(PASSWORD, iteration_count=4096)
    server = scram.make_server({USER: stored}.__getitem__)
    server.set_client_first(first.decode())
    server.set_client_final((yield server.get_server_first().encode(), False).decode())
    yield server.get_server_final().encode(), True


class _Front(socketserver.BaseRequestHandler):
    """As Apache Kafka does, it hangs up right after it has refused a login."""

    def handle(self):
        with (
            suppress(OSError),
            self.server.context.wrap_socket(self.request, server_side=True) as client,
            socket.create_connection(("127.0.0.1", self.server.broker_port)) as broker,
            client.makefile("rb") as requests,
        ):
            answers, admitted = broker.makefile("rb"), False
            while request := receive(requests):
                key, version, correlation, named = struct.unpack_from(">hhih", request)
                if key == _JOIN and _session_ms(request, version) < LEAST_SESSION_MS:
                    answer = JoinGroupResponse(
                        error_code=_INVALID_SESSION_TIMEOUT, protocol_name=""
                    )
                    client.sendall(framed(encoded(answer, version, correlation)))
                elif admitted or key == _API_VERSIONS:
                    broker.sendall(framed(request))
                    client.sendall(framed(receive(answers)))
                elif key == _HANDSHAKE:
                    body = request[10 + named :]
                    next(login := _login(body[2:].decode(), self.server.issuer))
                    client.sendall(framed(struct.pack(">ihi", correlation, 0, 1) + body))
                elif key == _AUTHENTICATE:
                    token = SaslAuthenticateRequest.decode(request, version, header=True).auth_bytes
                    try:
                        error, (reply, admitted) = 0, login.send(bytes(token))
                    except ScramException:
                        error, reply = _REFUSED, b""
                    answer = SaslAuthenticateResponse(error_code=error, auth_bytes=reply)
                    client.sendall(framed(encoded(answer, version, correlation)))
                    if error:
                        return
                else:
                    return


def _session_ms(request, version):
    return JoinGroupRequest.decode(request, version, header=True).session_timeout_ms


@contextmanager
def secured_broker(directory, certificate, issuer):
    """Yields the address of the front, which is also the one that the broker advertises.

    Clients must show the same certificate. The tokens of `issuer` are taken.
    """
    port = free_port()
    with (
        Tansu(directory, advertised_port=port) as broker,
        socketserver.ThreadingTCPServer(("127.0.0.1", port), _Front) as front,
    ):
        front.daemon_threads, front.block_on_close = True, False
        front.context, front.broker_port = server_context(certificate), broker.port
        front.issuer = issuer
        front.context.verify_mode = ssl.CERT_REQUIRED
        front.context.load_verify_locations(certificate[0])
        threading.Thread(target=front.serve_forever, args=(0.05,), daemon=True).start()
        yield f"127.0.0.1:{port}"
        front.shutdown()
