"""A relay before a test broker: a slow network, and the answers that only other brokers give."""

import queue
import socket
import socketserver
import struct
import threading
import time
from contextlib import suppress
from importlib import import_module

from tests.support.processes import ThreadedServer

_METADATA, _FIND_COORDINATOR = 3, 10
SLOW = 0.05  # seconds each way, as to a cloud on another continent


def receive(stream):
    """One request or answer, or nothing once the other side has hung up."""
    head = stream.read(4)
    return stream.read(struct.unpack(">i", head)[0]) if len(head) == 4 else b""


def framed(message):
    return struct.pack(">i", len(message)) + message


def encoded(response, version, correlation):
    if response.header is None:  # not one that was decoded
        response.API_VERSION = version
    response.with_header(correlation)
    return bytes(response.encode(header=True))


class _Connection(socketserver.BaseRequestHandler):
    """Requests are served in order, as a broker does. Each way has a queue, so delays overlap."""

    def handle(self):
        relay, requests, answers = self.server.relay, queue.SimpleQueue(), queue.SimpleQueue()
        self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for work in (lambda: self._listen(requests), lambda: self._reply(answers)):
            threading.Thread(target=work, daemon=True).start()
        with (
            suppress(OSError),
            socket.create_connection(("127.0.0.1", relay.broker_port)) as broker,
            broker.makefile("rb") as stream,
        ):
            broker.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

            def ask(request):
                broker.sendall(framed(request))
                if not (answer := receive(stream)):
                    raise ConnectionResetError
                return answer

            for request in _when_due(requests):
                answers.put((relay.answer(request, ask), time.monotonic() + relay.delay))
        answers.put((b"", 0))
        time.sleep(2 * relay.delay)

    def _listen(self, requests):
        with suppress(OSError), self.request.makefile("rb") as stream:
            while request := receive(stream):
                requests.put((request, time.monotonic() + self.server.relay.delay))
        requests.put((b"", 0))

    def _reply(self, answers):
        with suppress(OSError):
            for answer in _when_due(answers):
                self.request.sendall(framed(answer))


def _when_due(messages):
    for message, due in iter(messages.get, (b"", 0)):
        time.sleep(max(due - time.monotonic(), 0))
        yield message


class Relay(ThreadedServer):
    """Clients that start at `address` stay there, as it stands for the broker in every answer.

    `faults` has a function for a request's class. That is given the request, and a function that
    gets the broker's response. It returns a response, or None to let the request pass.
    """

    def __init__(self, broker_address, delay=0.0):
        self.broker_port, self.delay = int(broker_address.rpartition(":")[2]), delay
        self.faults = {}
        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Connection, False)
        self._server.daemon_threads, self._server.block_on_close = True, False
        self._server.relay, self._server.request_queue_size = self, 100
        self._server.server_bind()
        self._server.server_activate()
        self.port = self._server.server_address[1]
        self.address = f"127.0.0.1:{self.port}"

    def answer(self, request, ask):
        key, version, correlation = struct.unpack_from(">hhi", request)

        def passed():
            answer = ask(request)
            if key not in (_METADATA, _FIND_COORDINATOR):
                return answer
            own, ours = (b"127.0.0.1" + port.to_bytes(4) for port in (self.broker_port, self.port))
            return answer.replace(own, ours)

        for kind, fault in list(self.faults.items()):
            if key == kind.API_KEY:
                name = kind.__name__.replace("Request", "Response")
                reply = getattr(import_module(kind.__module__), name)
                response = fault(
                    kind.decode(request, version, header=True),
                    lambda reply=reply: reply.decode(passed(), version, header=True),
                )
                if response is not None:
                    return encoded(response, version, correlation)
        return passed()
