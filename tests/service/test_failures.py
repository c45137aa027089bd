from tests.support import failures
from tests.support.records import Fleet
from tests.support.soak import soak


def test_kills_at_random_moments_change_no_result(tmp_path, fleet):
    failures.kills(tmp_path, 5, fleet)


def test_clean_restarts_on_a_slow_network_skip_no_reading(tmp_path, client):
    failures.restarts(tmp_path, 2, Fleet(days=1.5, interval=120), seconds=2)


def test_a_worker_takes_over_from_a_killed_one(tmp_path, monkeypatch):
    monkeypatch.setenv("PIPEDRIFT_KAFKA__CLIENT", "kafka-python")
    failures.takeover(tmp_path, Fleet(sections=8, days=2, interval=120))


def test_outages_of_influxdb_and_the_broker_lose_nothing(tmp_path, fleet, client):
    failures.outages(tmp_path, fleet, seconds=7)


def test_a_late_partition_garbage_and_a_future_reading_change_no_result(tmp_path, fleet):
    failures.straggler(tmp_path, fleet, hours=5, steps=6)


def test_every_kind_of_failure_in_one_run_changes_no_healthy_section(tmp_path):
    soak(tmp_path, seed=1)
