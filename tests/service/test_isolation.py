"""One failure stays one failure."""

import re
import signal
import time
from contextlib import closing

import numpy as np
import pytest
from confluent_kafka import Producer as TransactionalProducer

from pipedrift.clients.health import Health
from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.service.checkpointing.checkpoint_log import CheckpointLog
from pipedrift.service.kafka import Producer, Reader
from tests.support.environment import PIPEDRIFT
from tests.support.poison import POISON, POISONED_PIPEDRIFT
from tests.support.processes import wait_for
from tests.support.records import Q_OUT, TEMPERATURE, Fleet
from tests.support.service import Site, headers
from tests.support.web import Recorder


@pytest.fixture
def site(tmp_path, kafka, database):
    """Both sections are in one routed partition."""
    with Site(tmp_path, Fleet(days=1.5, interval=120), kafka, database, 2) as site:
        site.tables["kafka"]["partitions"] = 1
        yield site


@pytest.fixture
def new_log(kafka):
    """Gives the checkpoint topic as a further worker sees it, and how to ask for its conflicts."""
    topic, settings = f"{kafka.prefix}.checkpoints", KafkaSettings(bootstrap_servers=kafka.address)
    with closing(Reader(settings)) as reader, closing(Producer(settings, Health(), "")) as producer:

        def new_log():
            log = CheckpointLog(settings, topic, reader, producer)
            return log, lambda: list(log.conflicts(reader.ends(log.claimed)))

        yield new_log


def changes(site, kind):
    return [(a["section"], a["state"]) for a in site.database.rows("alert") if a["kind"] == kind]


def test_a_section_that_raises_is_set_aside_and_goes_on_once_that_is_mended(site):
    readings = site.fleet.readings
    readings.value[np.flatnonzero(readings.tag == 5 + TEMPERATURE)[700]] = POISON
    site.program = POISONED_PIPEDRIFT
    worker, half = site.start(), len(readings) // 2
    site.kafka.send(site.messages(readings[:half]))
    worker.said("Identifying")
    wait_for(lambda: any(len(m.value) > 2000 for m in site.topic("checkpoints")), "a checkpoint")
    site.kafka.send(site.messages(readings[half:]))
    wait_for(lambda: worker.metric("faulted_sections") == 1, "the fault")
    newest = max(row.time for row in site.fleet.expected().samples if row.section == "s0")
    wait_for(lambda: site.database.rows("sample")[-1]["time"] >= newest - 3_600_000, "the other")
    assert worker.get("/healthz").status == 200
    wait_for(lambda: b"section_fault" in worker.get("/api/v1/alerts").data, "the alert")
    worker.stop()

    site.program = PIPEDRIFT
    assert " late" not in site.run_until_idle()
    site.assert_as_undisturbed(but=lambda _, row: row.get("kind") == "section_fault")
    assert changes(site, "section_fault") == [("s1", "firing"), ("s1", "resolved")]
    assert site.topic("dead-letters") == []


def test_an_open_transaction_is_waited_for(site, client):
    readings = site.fleet.readings
    held_back = (np.arange(len(readings)) % 7 == 0) & (readings.time > readings.time[2000])
    options = {"bootstrap.servers": site.kafka.address, "transactional.id": site.kafka.prefix}
    producer = TransactionalProducer(options | {"log_level": 2, "transaction.timeout.ms": 600_000})
    producer.init_transactions(30)
    producer.begin_transaction()
    for message in site.messages(readings[held_back]):
        producer.produce(site.kafka.topic, message, partition=1)
    producer.flush(30)
    rest = site.messages(readings[~held_back])
    site.kafka.send(rest, partitions=[0] * len(rest))
    worker = site.start("--until-idle", straggler_wait="1 s")
    wait_for(lambda: worker.metric("messages_total") == len(rest), "the other partition")
    time.sleep(4)
    assert worker.metric('lag_messages{partition="1",stage="route"') > 0
    assert worker.metric("windows_total") == 0
    producer.commit_transaction(30)
    assert worker.process.wait(site.patience) == 0
    site.assert_as_undisturbed()


def test_records_that_retention_deleted_unread_raise_an_alert_and_a_metric(site, client):
    messages, routed = site.messages(), f"{site.kafka.prefix}.routed"
    site.kafka.send(messages[:20], partitions=[0] * 20)
    site.run_until_idle()
    site.kafka.send(messages[20:], partitions=[0] * len(messages[20:]))
    site.kafka.delete_until(50)
    if also_routed := client == "kafka-python":
        site.kafka.send([b"unread"] * 3, topic=routed)
        site.kafka.delete_until(len(site.topic("routed")), topic=routed)
    worker, lost = site.start(), 'lost_records_total{partition="0",topic="%s"'
    wait_for(lambda: len(changes(site, "data_loss")) == 2, "the alerts")
    wait_for(lambda: worker.metric(lost % site.kafka.topic) == 30, "the count")
    assert (worker.metric(lost % routed) >= 3) == also_routed
    wait_for(lambda: worker.metric("messages_total") == len(messages) - 50, "the rest")


@pytest.mark.parametrize("left", [0, 5])
def test_a_loss_is_reported_although_the_groups_offsets_have_expired(site, left):
    messages = site.messages()[:50]
    site.kafka.send(messages[:20], partitions=[0] * 20)
    site.kafka.send([b""] * 7, partitions=[1] * 7)
    site.run_until_idle()
    site.kafka.send(messages[20:], partitions=[0] * 30)
    site.kafka.delete_until(50 - left)
    site.kafka.delete_until(7, partition=1)  # these had been read
    with site.kafka.admin() as admin:
        admin.delete_groups([group := f"{site.kafka.prefix}.route"])
        assert not admin.list_group_offsets(group)[group]
    losses = re.findall(r"deleted (\d+) records of (\S+) unread", site.run_until_idle())
    assert losses == [(str(30 - left), f"{site.kafka.topic}[0]")]
    assert sorted(changes(site, "data_loss")) == [("s0", "firing"), ("s1", "firing")]


def test_a_worker_holds_no_more_readings_than_its_limit(site):
    site.tables["limits"] = {"worker_buffered_readings": 1000}
    readings = site.fleet.readings
    keep = (readings.tag != Q_OUT) | (readings.time < readings.time[1000])
    worker = site.start()
    site.kafka.send(site.messages(readings[keep]))
    worker.said("worker_buffered_readings is reached")
    wait_for(lambda: worker.metric("readings_total") == keep.sum(), "all readings")
    wait_for(lambda: 0 < worker.metric("buffered_readings") <= 1000, "the buffers to shrink")
    assert worker.metric("windows_total") > 0


def test_a_worker_that_was_frozen_writes_and_sends_nothing_for_what_it_has_lost(site, new_log):
    readings = site.fleet.readings
    with Recorder(lambda request: 503) as hook:
        site.tables["receiver"] = [{"kind": "webhook", "url": hook.url}]
        worker = site.start(session_timeout="8 s", checkpoint_interval="1 h", straggler_wait="1 s")
        site.kafka.send(site.messages(readings[: len(readings) // 2]))
        wait_for(lambda: hook.requests, "a notice that is refused")
        time.sleep(0.2)
        worker.process.send_signal(signal.SIGSTOP)
        site.kafka.send(site.messages(readings[len(readings) // 2 :]))
        time.sleep(5)
        new_log()[0].claim(0)
        hook.answer = lambda request: 200
        alerts = len(site.topic("alerts"))
        worker.process.send_signal(signal.SIGCONT)
        worker.said("taken over partition 0")
        worker.stop()
        assert hook.accepted() == []
    assert site.topic("checkpoints")[-1].key == b"\nclaim"
    assert len(site.topic("alerts")) == alerts


def test_a_write_that_slips_past_the_fence_is_noticed_and_not_believed(kafka, new_log):
    kafka.create(1, f"{kafka.prefix}.checkpoints")
    (old, found_by_old), (new, found_by_new) = new_log(), new_log()
    old.claim(0)
    old.write(0, [(b"a", b"1"), (b"b", b"1")])
    assert found_by_old() == []
    new.claim(0)
    new.write(0, [(b"a", b"3")])
    old.write(0, [(b"a", b"2"), (b"b", None)])
    assert (found_by_old(), found_by_new()) == ([(0, "taken")], [(0, "overwritten")])
    assert new.latest(0) == {b"a": b"3", b"b": b"1"}
    assert found_by_new() == []


def test_two_workers_with_one_instance_id_are_told_so(site):
    first = site.start(instance_id="twin")
    first.said("Identifying 2")
    site.start(instance_id="twin")
    assert first.process.wait(60) == 2
    assert "another worker runs with kafka.instance_id = 'twin'" in first.log.read_text()
    assert {headers(m).get("instance_id", "twin") for m in site.topic("checkpoints")} == {"twin"}
