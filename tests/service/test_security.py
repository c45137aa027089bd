"""TLS, logins, ACLs, and what an operator is told when one is wrong."""

import os
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest
from kafka import KafkaAdminClient, errors
from kafka.protocol.producer import ProduceRequest

from pipedrift import load_settings
from pipedrift.clients import oauth
from pipedrift.clients.health import Health
from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.config.connections.oauth import OAuth
from pipedrift.errors import ConfigError, ServerError
from pipedrift.offline.simulation.line import Line
from pipedrift.service.kafka import Admin, Member, Producer, check_options
from pipedrift.service.kafka.diagnosis import unanswered
from pipedrift.service.preflight import check_kafka
from tests.support.environment import run_cli
from tests.support.kafka import Kafka
from tests.support.records import frame_of, toml_text
from tests.support.relay import Relay
from tests.support.secured import EXTENSIONS, PASSWORD, USER, secured_broker
from tests.support.web import Issuer, certificate, encrypted

LINE = Line(days=1, interval=300)


@pytest.fixture(scope="module")
def issuer():
    with Issuer() as issuer:
        yield issuer


@pytest.fixture(scope="module")
def secured(tmp_path_factory, issuer):
    """The `[kafka]` table that the secured broker lets in, but for the password."""
    folder = tmp_path_factory.mktemp("secured")
    public, private = map(str, pair := certificate(folder))
    with secured_broker(folder / "broker", pair, issuer) as address:
        files = {"ca_file": public, "cert_file": public, "key_file": private}
        login = {"security_protocol": "SASL_SSL", "username": USER}
        yield {"bootstrap_servers": address, **files, **login}


def test_the_service_runs_over_mutual_tls_with_each_login(secured, client, tmp_path, database):
    frame_of(LINE).to_csv(tmp_path / "r.csv")
    names = Kafka(secured["bootstrap_servers"])
    kafka = secured | {"prefix": names.prefix, "source": [{"topic": names.topic}], "partitions": 1}
    kafka["session_timeout"] = "6 s"  # Tansu takes half of it over a join
    tables = {"section": [LINE.section_table()], "log": {"level": "debug"}}
    tables |= {"influxdb": database.table(), "http": {"enabled": False}}
    env = os.environ | {"PIPEDRIFT_KAFKA__PASSWORD": PASSWORD}
    for name, argument, mechanism in (
        ("publish", "r.csv", "PLAIN" if client == "kafka-python" else "SCRAM-SHA-256"),
        ("run", "--until-idle", "SCRAM-SHA-512"),
    ):
        text = toml_text(tables | {"kafka": kafka | {"sasl_mechanism": mechanism}})
        (tmp_path / "c.toml").write_text(text)
        done = run_cli(name, "c.toml", argument, cwd=tmp_path, env=env, timeout=180)
        assert done.returncode == 0, done.stderr
        assert PASSWORD not in done.stdout + done.stderr
    assert f"Using {client}" in done.stderr
    assert database.count("window") == 96


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"password": "gu3ss"}, "refused the login of 'pipedrift' by PLAIN"),
        ({"password": "gu3ss", "sasl_mechanism": "SCRAM-SHA-256"}, "refused the login"),
        ({"ca_file": None}, "certificate that is not trusted"),
        ({"cert_file": None, "key_file": None}, "asks for a client certificate"),
        ({"security_protocol": "SSL", "username": None, "password": None}, "has not logged in"),
        (
            dict.fromkeys(("ca_file", "cert_file", "key_file"))
            | {"security_protocol": "SASL_PLAINTEXT"},
            "perhaps this port expects TLS",
        ),
        ({"sasl_mechanism": "SCRAM-SHA-512"}, "lets us in"),
    ],
)
def test_each_step_of_connecting_that_fails_is_named(secured, wrong, words):
    message = str(unanswered(KafkaSettings(**secured | {"password": PASSWORD} | wrong)))
    assert words in message
    assert "gu3ss" not in message


def by_token(secured, issuer, **changes):
    login = {"sasl_mechanism": "OAUTHBEARER", "sasl_extensions": EXTENSIONS}
    others = {key: value for key, value in secured.items() if key != "username"}
    return others | login | {"oauth": issuer.table(**changes)}


def test_the_service_runs_with_a_token_and_an_encrypted_key(
    secured, issuer, client, tmp_path, database
):
    frame_of(LINE).to_csv(tmp_path / "r.csv")
    names, kafka = Kafka(secured["bootstrap_servers"]), by_token(secured, issuer)
    kafka |= {"prefix": names.prefix, "source": [{"topic": names.topic}], "partitions": 1}
    kafka |= {
        "session_timeout": "6 s",
        "key_file": str(encrypted(Path(secured["key_file"]), PASSWORD)),
    }
    kafka["key_password_file"], kafka["oauth"]["client_secret_file"] = "password", "secret"
    (tmp_path / "password").write_text(PASSWORD)
    (tmp_path / "secret").write_text(kafka["oauth"].pop("client_secret"))
    tables = {"section": [LINE.section_table()], "log": {"level": "debug"}, "kafka": kafka}
    tables |= {"influxdb": database.table(), "http": {"enabled": False}}
    (tmp_path / "c.toml").write_text(toml_text(tables))
    before = len(issuer.requests)
    for name, argument in (("publish", "r.csv"), ("run", "--until-idle")):
        done = run_cli(name, "c.toml", argument, cwd=tmp_path, timeout=180)
        assert done.returncode == 0, done.stderr
        assert not any(word in done.stdout + done.stderr for word in ("s3cr3t", "t0k3n"))
    assert database.count("window") == 96
    assert len(issuer.requests) == before + 2  # one for all the connections of a process


def test_a_token_is_renewed_and_outlasts_an_outage_of_its_issuer(monkeypatch):
    with Issuer(life=1000) as issuer:
        settings, start, grant = OAuth(**issuer.table()), time.time(), issuer.answer

        def token_after(seconds):
            monkeypatch.setattr(oauth, "time", SimpleNamespace(time=lambda: start + seconds))
            return oauth.access_token(settings).value

        assert (first := token_after(0)) == token_after(400)
        assert (second := token_after(600)) != first
        issuer.answer = lambda request: 503
        assert token_after(1500) == second
        with pytest.raises(ServerError, match="answers 503"):
            token_after(1700)
        issuer.answer = grant
        assert token_after(1700) not in (first, second)


def test_what_is_wrong_with_a_token_or_a_key_is_named(secured, issuer):
    for wrong, words in (
        (by_token(secured, issuer, client_secret="gu3ss"), "refuses the client 'pipedrift'"),
        (by_token(secured, issuer) | {"sasl_extensions": {}}, "by OAUTHBEARER. Check kafka.oauth"),
    ):
        assert words in (message := str(unanswered(KafkaSettings(**wrong))))
        assert "gu3ss" not in message
    key = encrypted(Path(secured["key_file"]), PASSWORD)
    with pytest.raises(ConfigError, match="key_password of a key that is encrypted"):
        Admin(KafkaSettings(**by_token(secured, issuer) | {"key_file": key}))


def test_further_options_reach_the_client(kafka, client):
    kafka.create()
    names = set()
    with Relay(kafka.address) as relay:
        relay.faults = {ProduceRequest: lambda request, _: names.add(request.header.client_id)}
        options = {"client": {"id": "plant-7"}, "linger.ms": "5", "max_poll_records": 9}
        check_options(settings := KafkaSettings(bootstrap_servers=relay.address, options=options))
        with closing(Producer(settings, Health(30), "write")) as producer:
            producer.send(kafka.topic, b"reading")
            assert producer.flush() == [0]
    assert names == {"plant-7"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"clinet.id": "s3cr3t"}, "has no option clinet.id"),
        ({"linger.ms": "s3cr3t"}, "linger.ms"),
        ({"enable_auto_commit": True}, "is set by pipedrift"),
        ({"request.required.acks": 0}, "is set by pipedrift"),
    ],
)
def test_an_option_that_is_unknown_wrong_or_unsafe_is_refused(kafka, client, options, words):
    table = {"bootstrap_servers": kafka.address, "options": options}
    with pytest.raises(ConfigError, match=words) as raised:
        settings = load_settings({"section": [LINE.section_table()], "kafka": table}).kafka
        check_options(settings)
        Producer(settings, Health(5), "write")
    assert "s3cr3t" not in str(raised.value)


def test_a_refusal_is_named_although_the_broker_hangs_up(secured):
    with pytest.raises(ServerError, match="refused the login"):
        Admin(KafkaSettings(**secured, password="gu3ss"))


def test_a_session_timeout_that_the_broker_refuses_ends_the_run_at_once(secured, client):
    settings = KafkaSettings(**secured, password=PASSWORD, session_timeout="2 s", client=client)
    (admin := Admin(settings)).create("short", 1, {})
    member, deadline = Member(settings, "short", ["short"], Health()), time.monotonic() + 20
    with pytest.raises(ConfigError, match=r'refuses kafka\.session_timeout = "2 s"'):
        while time.monotonic() < deadline:
            member.poll(0.1, 1)
    member.close()
    admin.close()


@pytest.fixture
def check(kafka, monkeypatch):
    """`check_kafka` where an authorizer denies some things, which no test broker has."""
    kafka.create()
    describe_topics, prefix = KafkaAdminClient.describe_topics, kafka.prefix

    def check(denied, **keys):
        def allowed(name):
            every = ("READ", "WRITE", "DESCRIBE", "DESCRIBE_CONFIGS", "CREATE")
            return [each for each in every if (each, name.removeprefix(prefix)) not in denied]

        def topics(client, names):
            found = describe_topics(client, names)
            return [each | {"authorized_operations": allowed(each["name"])} for each in found]

        def groups(_, names):
            return {n: {"error": None, "authorized_operations": allowed(n)} for n in names}

        def create(_, wanted, validate_only, **__):
            assert validate_only
            refusal = errors.TopicAuthorizationFailedError.errno
            return {"topics": [{"error_code": refusal * ("CREATE" not in allowed(*wanted))}]}

        def configs(_, resources, **__):
            limits = {"min": "6000", "max": "1800000"}
            entries = {f"group.{k}.session.timeout.ms": {"value": v} for k, v in limits.items()}
            return {"broker": {resources[0].name: entries}}

        fakes = {"describe_topics": topics, "describe_groups": groups}
        for name, fake in (fakes | {"create_topics": create, "describe_configs": configs}).items():
            monkeypatch.setattr(KafkaAdminClient, name, fake)
        table = {"bootstrap_servers": kafka.address, "prefix": prefix, **keys}
        table["source"] = [{"topic": kafka.topic}]
        return check_kafka(load_settings({"section": [LINE.section_table()], "kafka": table}))

    return check


def test_check_lists_every_acl_that_is_missing(check, kafka):
    assert "The ACLs allow all that `run` needs." in check({("WRITE", "-readings")})
    with pytest.raises(ServerError) as raised:
        check(
            {("READ", "-readings"), ("WRITE", ".routed"), ("CREATE", ".routed"), ("READ", ".route")}
        )
    assert str(raised.value).splitlines()[1:-1] == [
        f"  READ on the topic {kafka.topic}",
        f"  WRITE, CREATE on the topic {kafka.prefix}.routed",
        f"  READ on the group {kafka.prefix}.route",
    ]


def test_check_knows_the_session_timeouts_that_the_broker_takes(check):
    with pytest.raises(ConfigError, match="6 s to 1800 s"):
        check(set(), session_timeout="5 s")
