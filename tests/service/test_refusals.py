"""What Apache Kafka and managed services refuse. A relay plays their part."""

from contextlib import closing

import pytest

from pipedrift import load_settings
from pipedrift.clients.health import Health
from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.errors import ServerError
from pipedrift.service.kafka import Admin, Producer, Reader
from pipedrift.service.preflight import check_kafka
from pipedrift.service.topics import prepare_topics
from tests.support import refusals
from tests.support.processes import wait_for
from tests.support.records import Fleet
from tests.support.relay import Relay
from tests.support.service import Site


@pytest.fixture
def relay(kafka):
    with Relay(kafka.address) as relay:
        yield relay


@pytest.fixture
def site(tmp_path, kafka, database, relay):
    with Site(tmp_path, Fleet(days=1.5, interval=120), kafka, database, 2) as site:
        site.tables["kafka"] |= {"bootstrap_servers": relay.address, "partitions": 1}
        yield site


def test_a_denial_is_not_reported_once_for_each_partition_after_it_has_ended(kafka, relay):
    kafka.create(8)
    kafka.send([b"reading"] * 8)
    with closing(Reader(KafkaSettings(bootstrap_servers=relay.address))) as reader:
        relay.faults = refusals.denied_reads(None)
        reader.follow({(kafka.topic, number): 0 for number in range(8)})
        with pytest.raises(ServerError, match="denies access"):
            wait_for(lambda: reader.poll(0.1, 100), "the denial")
        relay.faults, stale = {}, 0
        for _ in range(100):
            try:
                if reader.poll(0.1, 100):
                    break
            except ServerError:
                stale += 1
        assert reader.position((kafka.topic, 0)) == 1
        assert stale <= 1  # the answer to a fetch that was on its way


def test_what_was_denied_is_sent_again_in_order(kafka, relay, client):
    kafka.create(2)
    denials = iter([True, True])
    relay.faults = refusals.refused_writes(
        refusals.DENIED, lambda batch: b"first" in bytes(batch) and next(denials, False)
    )
    settings = KafkaSettings(bootstrap_servers=relay.address)
    with closing(Producer(settings, Health(30), "write", 100)) as producer:
        for value in (b"first", b"second"):
            producer.send(kafka.topic, value * 50, partition=0)
        offsets = producer.flush()
    last = kafka.read(kafka.topic)[-2:]
    assert [(m.offset, m.value) for m in last] == [
        (offsets[0], b"first" * 50),
        (offsets[1], b"second" * 50),
    ]


def test_batches_keep_within_the_smallest_max_message_bytes(site, relay, client):
    most = 2**15
    site.kafka.create(1, f"{site.kafka.prefix}.routed", {"max.message.bytes": str(most)})
    relay.faults = refusals.refused_writes(refusals.MESSAGE_TOO_LARGE, lambda b: len(b) > most)
    site.kafka.send(site.messages())
    site.run_until_idle()
    assert sum(len(each.value) for each in site.topic("routed")) > 4 * most
    site.assert_as_undisturbed()


def test_a_topic_is_made_with_the_settings_that_the_broker_takes(site, relay, caplog):
    relay.faults = refusals.refused_settings("segment.ms", "retention.ms")
    topics = prepare_topics(settings := load_settings(site.tables))
    with closing(Admin(settings.kafka)) as admin:
        config = admin.configs([topics.checkpoints])[topics.checkpoints]
    assert (config["cleanup.policy"], config["segment.bytes"]) == ("compact", "67108864")
    assert f"refuses segment.ms=3600000 for {topics.checkpoints}" in caplog.text
    assert f"refuses retention.ms=604800000 for {topics.routed}" in caplog.text
    assert "segment.bytes" not in caplog.text


def test_a_topic_of_state_that_is_not_compacted_draws_a_warning(site, caplog):
    site.kafka.create(1, name := f"{site.kafka.prefix}.declarations", {"cleanup.policy": "delete"})
    settings, words = load_settings(site.tables), f"The topic {name} deletes old records"
    assert any(words in line for line in check_kafka(settings))
    prepare_topics(settings)
    assert caplog.text.count("deletes old records") == caplog.text.count(words) == 1


def test_check_waits_for_the_coordinator_of_a_new_cluster(kafka, relay):
    with closing(Admin(KafkaSettings(bootstrap_servers=relay.address))) as admin:
        expected = admin.group_operations(f"{kafka.prefix}.route")
        relay.faults = refusals.new_cluster(3)
        assert admin.group_operations(f"{kafka.prefix}.identify") == expected


def test_a_source_that_was_deleted_is_named_and_not_made_anew(site):
    partition = site.kafka.topic, 0
    with closing(Reader(load_settings(site.tables).kafka)) as reader:
        assert reader.ends([partition]) == {partition: 0}
        with site.kafka.admin() as admin:
            admin.delete_topics([site.kafka.topic])
        with pytest.raises(ServerError, match=f"no topic '{site.kafka.topic}'. Check kafka.source"):
            reader.ends([partition])
