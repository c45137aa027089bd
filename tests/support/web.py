"""HTTP servers on 127.0.0.1: a scripted one that records its requests, and Alertmanager."""

import base64
import json
import ssl
import subprocess
import time
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, unquote_plus

import urllib3

from tests.support.processes import Server, ThreadedServer, debian_program


class Recorder(ThreadedServer):
    """`answer` takes a request and gives a status, or (status, body, headers)."""

    def __init__(self, answer=lambda request: 204, port=0, tls=None):
        self.requests, self.answer = [], answer
        recorder = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                request = SimpleNamespace(
                    method=self.command, path=self.path, headers=self.headers, body=body
                )
                reply = recorder.answer(request)
                status, text, headers = reply if isinstance(reply, tuple) else (reply, "", {})
                request.status = status
                recorder.requests.append(request)
                self.send_response_only(status)
                usual = {"Content-Length": len(text.encode()), "Date": self.date_time_string()}
                for name, value in (usual | headers).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(text.encode())

            do_OPTIONS = do_POST

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
        if tls:
            self._server.socket = server_context(tls).wrap_socket(
                self._server.socket, server_side=True
            )
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self._server.server_port}"

    def accepted(self):
        return [json.loads(each.body) for each in self.requests if each.status < 300]


class Issuer(Recorder):
    """OAuth's token endpoint, for one client. Its tokens last for `life` seconds."""

    SECRET = "cl13nt: s3cr3t+"

    def __init__(self, life=3600):
        super().__init__(self._grant)
        self.life, self._expiries = life, {}

    def table(self, **changes):
        client = {"client_id": "pipedrift", "client_secret": self.SECRET}
        return {"url": f"{self.url}/token", "scope": "kafka", **client} | changes

    def takes(self, authorization):
        return time.time() < self._expiries.get(authorization, 0)

    def _grant(self, request):
        login = base64.b64decode(request.headers["Authorization"].removeprefix("Basic ")).decode()
        if list(map(unquote_plus, login.split(":"))) != ["pipedrift", self.SECRET]:
            return 401, '{"error":"invalid_client"}', {}
        if parse_qs(request.body) != {b"grant_type": [b"client_credentials"], b"scope": [b"kafka"]}:
            return 400, '{"error":"invalid_scope"}', {}
        token = f"t0k3n{uuid.uuid4().hex}"
        self._expiries[f"Bearer {token}"] = time.time() + self.life
        grant = {"access_token": token, "token_type": "Bearer", "expires_in": self.life}
        return 200, json.dumps(grant), {}


class Alertmanager(Server):
    """With `guarded`, it asks for `LOGIN`."""

    LOGIN = "duty", "s3cr3t"
    _BCRYPT = "$2b$04$zPCqxshoLWRjIRR.wpL9Cezj3o0AERc8N5yVlactBceOyvJbUkAnu"

    def __init__(self, directory, guarded=False):
        super().__init__(directory)
        self.guarded = guarded

    def command(self):
        users = {self.LOGIN[0]: self._BCRYPT} if self.guarded else {}
        (self.directory / "web.yml").write_text(json.dumps({"basic_auth_users": users}))
        (self.directory / "config.yml").write_text(
            "route: {receiver: nobody}\nreceivers: [{name: nobody}]\n"
        )
        return [
            debian_program("prometheus-alertmanager", "prometheus-alertmanager"),
            *("--config.file=config.yml", "--storage.path=data", "--cluster.listen-address="),
            f"--web.listen-address={self.address}",
            "--web.config.file=web.yml",
        ]

    def firing(self):
        login = urllib3.make_headers(basic_auth=":".join(self.LOGIN))
        return urllib3.request("GET", f"{self.url}/api/v2/alerts", headers=login).json()


def certificate(directory):
    """A self-signed certificate for 127.0.0.1, and its key."""
    pair = directory / "certificate.pem", directory / "key.pem"
    subprocess.run(
        [
            *(
                debian_program("openssl", "openssl"),
                "req",
                "-x509",
                "-newkey",
                "rsa:2048",
                "-nodes",
            ),
            *("-days", "2", "-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=IP:127.0.0.1"),
            *("-out", pair[0], "-keyout", pair[1]),
        ],
        check=True,
        capture_output=True,
    )
    return pair


def encrypted(key, password):
    """A copy of a private key."""
    copy = key.with_name("encrypted.pem")
    command = ["openssl", "pkey", "-aes256", "-in", key, "-out", copy, "-passout", "stdin"]
    subprocess.run(command, input=password.encode(), check=True, capture_output=True)
    return copy


def server_context(pair):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*pair)
    return context
