"""A server on 127.0.0.1 that speaks a schema registry's routes, and messages framed for it."""

import base64
import io
import json
import ssl
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fastavro

from tests.support.processes import ThreadedServer
from tests.support.web import server_context


class Registry(ThreadedServer):
    """While `outage` is set, that status and body are the answer to everything.

    `admits` judges a request's headers, in place of the basic `login`.
    """

    def __init__(self, login=None, tls=None, client_certificate=False, admits=None):
        self.routes, self.asked, self.outage = {}, [], None
        expected = login and f"Basic {base64.b64encode(login.encode()).decode()}"
        registry, admits = self, admits or (lambda headers: headers["Authorization"] == expected)

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                registry.asked.append(self.path)
                status, body = 404, {"error_code": 40403, "message": "Schema not found"}
                if registry.outage:
                    status, body = registry.outage
                elif not admits(self.headers):
                    status, body = 401, {"error_code": 401, "message": "Unauthorized"}
                elif self.path in registry.routes:
                    status, body = 200, registry.routes[self.path]
                text = json.dumps(body).encode()
                self.send_response(status)
                self.send_header("Content-Length", len(text))
                self.end_headers()
                self.wfile.write(text)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            context = server_context(tls)
            if client_certificate:
                context.verify_mode = ssl.CERT_REQUIRED
                context.load_verify_locations(tls[0])
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self._server.server_port}"

    def register(self, schema, **more):
        """Returns the header of its messages."""
        number = len(self.routes) + 1
        self.routes[f"/schemas/ids/{number}"] = {"schema": json.dumps(schema), **more}
        return b"\0" + number.to_bytes(4)


def avro_record(type_name="Reading", **fields):
    described = [{"name": name, "type": kind} for name, kind in fields.items()]
    return {"type": "record", "name": type_name, "fields": described}


def avro_body(schema, datum):
    body = io.BytesIO()
    fastavro.schemaless_writer(body, schema, datum)
    return body.getvalue()
