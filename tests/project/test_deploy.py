"""The files of `deploy/`, as far as they can be checked without a container."""

import json
import os
import re
import shlex
import subprocess
import sys
import sysconfig
import time
import tomllib
from pathlib import Path

import pytest
import yaml

from pipedrift import load_settings
from pipedrift.offline.simulation.line import Line
from tests.support.environment import ROOT, missing, output_of, run_cli
from tests.support.processes import debian_program, wait_for

DEPLOY = ROOT / "deploy"
SCRIPTS = Path(sysconfig.get_path("scripts"))


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def passes(program, *arguments):
    if not Path(program).exists():
        missing(f"{Path(program).name} is not installed: pip install -e '.[test]'")
    return output_of(program, *arguments)


def test_the_image_is_linted_and_runs_without_root():
    passes(SCRIPTS / "hadolint", DEPLOY / "Dockerfile")
    text = (DEPLOY / "Dockerfile").read_text()
    assert int(re.findall(r"^USER (\d+)", text, re.MULTILINE)[-1]) > 0
    for sources in re.findall(r"^COPY (?!--)(.*) \S+$", text, re.MULTILINE):
        assert all((ROOT / name).exists() for name in sources.split())


def test_compose_follows_its_schema_and_its_configuration_loads(monkeypatch):
    path = DEPLOY / "compose.yaml"
    passes(SCRIPTS / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", path)
    services = read_yaml(path.name)["services"]
    for service in services.values():
        assert "build" in service or re.search(r":\d+\.\d+\.\d+$", service["image"])
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        mounts = [
            each.partition(":")[0] for each in service.get("volumes", ()) if each.startswith(".")
        ]
        assert all((DEPLOY / each).is_dir() for each in mounts)
    for name in services["pipedrift"]["environment"]:
        monkeypatch.setenv(name, "a password")
    settings = load_settings(DEPLOY / "compose" / "pipedrift.toml")
    kafka, influxdb = (services[name]["environment"] for name in ("kafka", "influxdb"))
    assert kafka["KAFKA_ADVERTISED_LISTENERS"] == f"PLAINTEXT://{settings.kafka.bootstrap_servers}"
    assert influxdb["DOCKER_INFLUXDB_INIT_BUCKET"] == settings.influxdb.bucket
    assert influxdb["DOCKER_INFLUXDB_INIT_ORG"] == settings.influxdb.org


@pytest.mark.parametrize(
    ("password", "is_taken"),
    [("x" * 7, False), ("-n$'\"*a1", True), ("x" * 72, True), ("x" * 73, False), ("ü" * 9, False)],
)
def test_compose_stops_at_a_password_that_influxdb_or_the_service_would_refuse(password, is_taken):
    services = read_yaml("compose.yaml")["services"]
    assert "password-check" in services["influxdb"]["depends_on"]
    command = services["password-check"]["entrypoint"]
    done = subprocess.run(command, env=os.environ | {"PASSWORD": password}, capture_output=True)
    assert (done.returncode == 0, b"8 to 72" in done.stderr) == (is_taken, not is_taken)


def test_the_feed_gives_the_service_a_month_up_to_now(site):
    tables = tomllib.loads((DEPLOY / "compose" / "pipedrift.toml").read_text())
    site.tables["section"] = tables["section"]
    feed = subprocess.Popen([sys.executable, DEPLOY / "compose" / "feed.py", site.config()])
    try:
        site.start(straggler_wait="3 s")
        recent = f"SELECT * FROM pipedrift_window WHERE time > {int(time.time()) - 3600}s"
        wait_for(lambda: site.database.query(recent), "a window of the last hour", 120)
        assert feed.poll() is None
    finally:
        feed.kill()
        feed.wait()
    assert site.database.count("estimate") > 1000


def test_the_manifest_follows_its_schema_and_its_configuration_loads(tmp_path, monkeypatch):
    passes(SCRIPTS / "kubernetes-validate", "--strict", DEPLOY / "kubernetes.yaml")
    found = {d["kind"]: d for d in yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())}
    pod = found["StatefulSet"]["spec"]["template"]["spec"]
    (container,), (volume,) = pod["containers"], pod["volumes"]
    (tmp_path / "secrets").mkdir()
    (tmp_path / "pipedrift.toml").write_text(found["ConfigMap"]["data"]["pipedrift.toml"])
    for item in volume["projected"]["sources"][1]["secret"]["items"]:
        (tmp_path / item["path"]).write_text(f"the-{item['key']}\n")
    monkeypatch.setenv(container["env"][0]["name"], "pipedrift-0")
    settings = load_settings(tmp_path / "pipedrift.toml")
    assert settings.kafka.instance_id == "pipedrift-0"
    assert settings.influxdb.token.get_secret_value() == "the-influxdb-token"
    assert settings.http.port == container["ports"][0]["containerPort"]


def test_systemd_accepts_the_unit(tmp_path):
    text = (DEPLOY / "pipedrift.service").read_text()
    program, *arguments = shlex.split(re.search("ExecStart=(.*)", text)[1])
    (unit := tmp_path / "pipedrift.service").write_text(text.replace(program, sys.executable))
    unit.chmod(0o644)
    assert unit.name not in passes(debian_program("systemd-analyze", "systemd"), "verify", unit)
    assert run_cli(*arguments, "--help").returncode == 0


def test_telegraf_sends_what_its_source_table_reads():
    text = (DEPLOY / "telegraf.conf").read_text()
    telegraf = tomllib.loads(text)
    ours = tomllib.loads("\n".join(re.findall(r"^#   (.*)", text, re.MULTILINE)))
    settings = load_settings(ours | {"section": [Line().section_table()]})
    (source,), (output,) = settings.kafka.source, telegraf["outputs"]["kafka"]
    assert (source.topic, source.format) == (output["topic"], "line-protocol")
    assert output["data_format"] == "influx"
    assert {node["name"] for node in telegraf["inputs"]["opcua"][0]["nodes"]} == set(settings.tags)


def test_every_query_of_the_dashboard_finds_the_demos_results(demo, database, tmp_path):
    environment = os.environ | database.variables()
    files = (demo[0] / "pipedrift.toml", demo[0] / "readings.csv.gz")
    done = run_cli("replay", *files, "--influxdb", "--out", tmp_path, env=environment)
    assert done.returncode == 0, done.stderr
    dashboard = json.loads((DEPLOY / "grafana" / "dashboards" / "pipedrift.json").read_text())
    (source,) = read_yaml("grafana/datasources/influxdb.yaml")["datasources"]
    (variable,) = dashboard["templating"]["list"]
    sections = [row["value"] for row in database.query(variable["query"])]
    macros = {
        "${section:regex}": f"({'|'.join(sections)})",
        "$timeFilter": "time >= '2025-01-01' AND time <= '2026-01-01'",
        "$__interval": "6h",
    }
    annotations = [x | {"targets": [x["target"]]} for x in dashboard["annotations"]["list"]]
    for panel in [*dashboard["panels"], *annotations]:
        assert panel["datasource"]["uid"] == source["uid"]
        for target in panel["targets"]:
            query = re.sub(r"\$\{.*?\}|\$\w+", lambda found: macros[found[0]], target["query"])
            rows = database.query(query)
            assert rows, query
            # A misspelt field gives a column of nulls. An estimate with status ok has no reason.
            empty = [c for c in rows[0] if c != "reason" and all(row[c] is None for row in rows)]
            assert not empty, query


def test_grafana_looks_for_dashboards_where_they_are_mounted():
    (provider,) = read_yaml("grafana/dashboards/provider.yaml")["providers"]
    mounts = read_yaml("compose.yaml")["services"]["grafana"]["volumes"]
    assert f"./grafana/dashboards:{provider['options']['path']}:ro" in mounts
