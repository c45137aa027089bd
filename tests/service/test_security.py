import os

import pytest

from pipedrift.offline.simulation.line import Line
from tests.support.environment import run_cli
from tests.support.records import frame_of, toml_text
from tests.support.secured import PASSWORD, USER, secured_broker
from tests.support.web import certificate

LINE = Line(days=1, interval=300)


@pytest.fixture
def command(tmp_path, database):
    """Runs pipedrift against a secured broker, with the password in the environment."""
    pair = certificate(tmp_path)
    frame_of(LINE).to_csv(tmp_path / "r.csv")
    with secured_broker(tmp_path / "broker", pair) as address:

        def command(name, *arguments, password=PASSWORD, trusted=True, mechanism="PLAIN"):
            kafka = {"bootstrap_servers": address, "security_protocol": "SASL_SSL"}
            kafka |= {"sasl_mechanism": mechanism, "username": USER, "partitions": 1}
            kafka |= {"ca_file": pair[0].name} if trusted else {}
            tables = {"section": [LINE.section_table()], "kafka": kafka, "log": {"level": "debug"}}
            tables |= {"influxdb": database.table(), "http": {"enabled": False}}
            (tmp_path / "c.toml").write_text(toml_text(tables))
            env = os.environ | {"PIPEDRIFT_KAFKA__PASSWORD": password}
            done = run_cli(name, "c.toml", *arguments, cwd=tmp_path, env=env, timeout=120)
            assert password not in done.stdout + done.stderr
            return done

        yield command


def test_the_service_runs_over_tls_with_each_login(command, database):
    for arguments, mechanism in (
        (("publish", "r.csv"), "PLAIN"),
        (("check",), "SCRAM-SHA-256"),
        (("run", "--until-idle"), "SCRAM-SHA-512"),
    ):
        done = command(*arguments, mechanism=mechanism)
        assert done.returncode == 0, done.stderr
    assert database.count("window") == 96


def test_a_wrong_password_and_an_unknown_certificate_are_named(command):
    assert "refused the login of 'pipedrift'" in command("check", password="gu3ss").stderr
    assert "certificate that is not trusted" in command("check", trusted=False).stderr
