"""InfluxDB and its kin. Set PIPEDRIFT_TEST_INFLUXDB to the URL of an InfluxDB 1 of your own."""

import json
import uuid

import urllib3

from tests.support.environment import free_port
from tests.support.processes import Server, debian_program
from tests.support.web import Recorder


class InfluxServer(Server):
    def __init__(self, directory, http=""):
        super().__init__(directory)
        self.http = http

    def command(self):
        config = self.directory / "influxdb.conf"
        config.write_text(
            f'reporting-enabled = false\nbind-address = "127.0.0.1:{free_port()}"\n'
            '[meta]\ndir = "meta"\n[data]\ndir = "data"\nwal-dir = "wal"\n'
            "query-log-enabled = false\n[monitor]\nstore-enabled = false\n"
            f'[http]\nbind-address = "{self.address}"\nlog-enabled = false\n{self.http}\n'
        )
        return [debian_program("influxd", "influxdb"), "run", "-config", str(config)]


class VictoriaMetrics(Server):
    def command(self):
        program = debian_program("victoria-metrics", "victoria-metrics")
        return [
            program,
            f"-httpListenAddr={self.address}",
            "-storageDataPath=data",
            "-retentionPeriod=50y",
        ]


class Relay(Recorder):
    """Before a real server, to count requests or play another version.

    Where `refuse(request)` gives a text, that is the statement's error.
    """

    def __init__(self, url, refuse=lambda request: None):
        def answer(request):
            if error := refuse(request):
                return 200, json.dumps({"results": [{"error": error}]}), {}
            headers = {"Content-Type": request.headers.get("Content-Type", "text/plain")}
            real = urllib3.request("POST", url + request.path, body=request.body, headers=headers)
            return real.status, real.data.decode(), {}

        super().__init__(answer)


class Database:
    """One test's own database. It reads by plain HTTP, without the product's client."""

    def __init__(self, url, create="", http=urllib3, headers=None):
        self.url, self.name = url, f"test_{uuid.uuid4().hex[:10]}"
        self._http, self._headers = http, headers
        self.query(f"CREATE DATABASE {self.name} {create}")

    def table(self):
        return {"url": self.url, "api": "v1", "bucket": self.name}

    def variables(self):
        """The same as `table`, for the environment."""
        return {f"PIPEDRIFT_INFLUXDB__{key.upper()}": value for key, value in self.table().items()}

    def query(self, statement):
        fields = {"db": self.name, "q": statement, "epoch": "ms"}
        answer = self._http.request(
            "POST", f"{self.url}/query", fields=fields, headers=self._headers, timeout=60
        )
        assert answer.status == 200, answer.data
        (result,) = answer.json()["results"]
        assert "error" not in result, result
        return [
            series.get("tags", {}) | dict(zip(series["columns"], values, strict=True))
            for series in result.get("series", ())
            for values in series["values"]
        ]

    def rows(self, kind):
        return self.query(f"SELECT * FROM pipedrift_{kind}")

    def count(self, kind):
        found = self.query(f"SELECT count(schema) FROM pipedrift_{kind}")
        return found[0]["count"] if found else 0

    def write(self, lines):
        url = f"{self.url}/write?db={self.name}&precision=ms"
        answer = self._http.request("POST", url, body="\n".join(lines).encode())
        assert answer.status == 204, answer.data
