import os

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")

from tests.support.influxdb import Database, InfluxServer  # noqa: E402
from tests.support.kafka import Kafka, Noida  # noqa: E402
from tests.support.records import Fleet  # noqa: E402
from tests.support.service import Site  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def _shared_server(variable, server, attribute):
    if own := os.environ.get(variable):
        yield own
        return
    with server:
        yield getattr(server, attribute)


@pytest.fixture(scope="session")
def broker_address(tmp_path_factory):
    yield from _shared_server(
        "PIPEDRIFT_TEST_KAFKA", Noida(tmp_path_factory.mktemp("broker")), "address"
    )


@pytest.fixture(scope="session")
def influx_url(tmp_path_factory):
    yield from _shared_server(
        "PIPEDRIFT_TEST_INFLUXDB", InfluxServer(tmp_path_factory.mktemp("influx")), "url"
    )


@pytest.fixture
def kafka(broker_address):
    return Kafka(broker_address)


@pytest.fixture(params=["kafka-python", "confluent-kafka"])
def client(request, monkeypatch):
    """Runs a test on each Kafka client. Other tests use PIPEDRIFT_KAFKA__CLIENT, or the faster."""
    monkeypatch.setenv("PIPEDRIFT_KAFKA__CLIENT", request.param)
    return request.param


@pytest.fixture
def database(influx_url):
    return Database(influx_url)


@pytest.fixture(scope="session")
def fleet():
    return Fleet()


@pytest.fixture
def site(tmp_path, fleet, kafka, database):
    with Site(tmp_path, fleet, kafka, database) as site:
        yield site


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The folder of `pipedrift demo`, and what it printed."""
    from tests.support.environment import run_cli

    folder = tmp_path_factory.mktemp("demo")
    done = run_cli("demo", "--out", folder)
    assert done.returncode == 0, done.stderr
    return folder, done.stdout
