"""HTTP servers on 127.0.0.1: a scripted one that records its requests, and Alertmanager."""

import json
import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import urllib3

from tests.support.processes import Server, debian_program


class Recorder:
    """`answer` takes a request and gives a status, or (status, body, headers)."""

    def __init__(self, answer=lambda request: 204, port=0, tls=None):
        self.requests, self.answer = [], answer
        recorder = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                request = SimpleNamespace(path=self.path, headers=self.headers, body=body)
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

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
        if tls:
            self._server.socket = server_context(tls).wrap_socket(
                self._server.socket, server_side=True
            )
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def accepted(self):
        return [json.loads(each.body) for each in self.requests if each.status < 300]


class Alertmanager(Server):
    def command(self):
        (self.directory / "config.yml").write_text(
            "route: {receiver: nobody}\nreceivers: [{name: nobody}]\n"
        )
        return [
            debian_program("prometheus-alertmanager", "prometheus-alertmanager"),
            *("--config.file=config.yml", "--storage.path=data", "--cluster.listen-address="),
            f"--web.listen-address={self.address}",
        ]

    def firing(self):
        return urllib3.request("GET", f"{self.url}/api/v2/alerts").json()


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


def server_context(pair):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*pair)
    return context
