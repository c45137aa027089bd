"""No position moves past a record that was not handed on."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import pytest
from confluent_kafka import Producer as TransactionalProducer

from pipedrift.clients.health import Health
from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.errors import ServerError
from pipedrift.service.kafka import Batch, Member, Reader
from pipedrift.service.routing.frames import Mark
from pipedrift.service.routing.router import Router
from pipedrift.service.telemetry import Telemetry
from tests.support.kafka import Kafka, Tansu
from tests.support.processes import wait_for
from tests.support.relay import SLOW, Relay

VALUES = [b"%d" % number for number in range(10)]


def joined(address, group, topic):
    member = Member(KafkaSettings(bootstrap_servers=address), group, [topic], Health())
    wait_for(lambda: member.poll(0.1, 1) or not member.rebalancing, "the join")
    return closing(member)


def read_to(member, end):
    values, deadline = [], time.monotonic() + 60
    while min(member.positions().values()) < end:
        assert time.monotonic() < deadline, values
        values += [value for batch in member.poll(0.1, 100).values() for value in batch.values]
    return values


def test_a_slow_network_does_not_undo_the_seek_after_a_join(kafka, client):
    """A look-up of the client's own would race with the seek, so that comes at many moments."""
    kafka.create(4)
    kafka.send(VALUES * 4)

    def read(pause):
        with joined(relay.address, f"{kafka.prefix}-{pause}", kafka.topic) as member:
            time.sleep(pause)
            member.start(dict.fromkeys(member.owned, 2))
            return len(read_to(member, 10))

    with Relay(kafka.address, SLOW) as relay, ThreadPoolExecutor(12) as pool:
        assert list(pool.map(read, [number / 12 for number in range(12)])) == [32] * 12


@pytest.mark.parametrize("kept", [[3, 4], [0, 1, 3, 4], []], ids=["first", "inner", "all"])
def test_records_that_a_client_passes_over_are_read_again(kafka, client, monkeypatch, kept):
    """The fault is faked at the client's interface."""
    kafka.create()
    kafka.send(VALUES)
    with joined(kafka.address, kafka.prefix, kafka.topic) as member:
        poll, partition = member._client.poll, (kafka.topic, 0)

        def skipping(seconds, most):
            messages = []
            while len(messages) < len(VALUES):
                messages += poll(seconds, most).get(partition, ())
            monkeypatch.setattr(member._client, "poll", poll)
            rest = [messages[number] for number in kept]
            return {partition: Batch(rest, [m.value for m in rest], lambda m: m)} if rest else {}

        monkeypatch.setattr(member._client, "poll", skipping)
        member.start({partition: 0})
        with pytest.raises(ServerError, match="passed over offset"):
            assert not member.poll(0.1, 100)
            member.positions()
        assert read_to(member, 10) == VALUES


def test_markers_aborted_records_and_deleted_ones_are_passed(kafka, client):
    kafka.create()
    options = {"bootstrap.servers": kafka.address, "transactional.id": kafka.prefix}
    (producer := TransactionalProducer(options | {"log_level": 2})).init_transactions(30)
    for value in VALUES[:5]:
        producer.begin_transaction()
        producer.produce(kafka.topic, value, partition=0)
        producer.flush(30)
        (producer.abort_transaction if value == b"2" else producer.commit_transaction)(30)
    kafka.delete_until(2)
    with joined(kafka.address, kafka.prefix, kafka.topic) as member:
        member.start({(kafka.topic, 0): 0})
        assert read_to(member, 10) == [b"1", b"3", b"4"]


def test_a_partition_is_read_to_the_end_of_its_last_batch(tmp_path):
    """This broker understates where a partition ends."""
    with Tansu(tmp_path) as broker:
        (kafka := Kafka(broker.address)).create()
        kafka.send(VALUES)
        with closing(Reader(KafkaSettings(bootstrap_servers=broker.address))) as reader:
            assert [message.value for message in reader.read((kafka.topic, 0))] == VALUES


def test_a_loss_in_the_middle_of_a_poll_is_counted(fleet):
    """A client that fetches ahead may be overtaken by retention between two records of one poll."""
    topics = SimpleNamespace(partition_of=lambda section: 0)
    router = Router(fleet.settings, topics, Health(), Telemetry(), eager=False)
    router._reader = SimpleNamespace(beginnings=lambda partitions: dict.fromkeys(partitions, 20))
    read = [SimpleNamespace(offset=offset) for offset in (10, 11, 12, 20, 22)]  # 21 is a marker
    router._move(mark := Mark("t", 0, 10), 23, read)
    assert (mark.lost, mark.position) == (len(range(13, 20)), 23)
