import pytest

from tests.support import failures
from tests.support.kafka import Noida
from tests.support.records import Fleet
from tests.support.soak import soak


def test_kills_at_random_moments_change_no_result(tmp_path):
    failures.kills(tmp_path, 5, Fleet(interval=120))


@pytest.fixture
def on_both_clients(tmp_path, monkeypatch):
    monkeypatch.delenv("PIPEDRIFT_KAFKA__CLIENT", raising=False)
    return lambda trial, *arguments: failures.on_both_clients(trial, tmp_path, *arguments)


def test_clean_restarts_on_a_slow_network_skip_no_reading(on_both_clients):
    on_both_clients(failures.restarts, Noida, 2, Fleet(days=1.5, interval=120), 1)


def test_a_worker_takes_over_from_a_killed_one_on_a_slow_network(on_both_clients):
    on_both_clients(failures.takeover, Fleet(sections=8, days=2, interval=300))


def test_a_static_member_follows_a_change_of_its_sources(on_both_clients):
    on_both_clients(failures.changed_sources, Fleet(days=0.5, interval=120))


def test_a_worker_outlasts_denials_and_a_fence_and_loses_nothing(on_both_clients):
    on_both_clients(failures.refusals, Fleet(days=1.5, interval=120), 0)


def test_outages_of_influxdb_and_the_broker_lose_nothing(on_both_clients, fleet):
    on_both_clients(lambda directory, client: failures.outages(directory, fleet, 7, client))


def test_a_late_partition_garbage_and_a_future_reading_change_no_result(tmp_path, fleet):
    failures.straggler(tmp_path, fleet, hours=5, steps=6)


def test_every_kind_of_failure_in_one_run_changes_no_healthy_section(tmp_path):
    soak(tmp_path, seed=1)
