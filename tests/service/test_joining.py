"""Joining a group."""

import time
from contextlib import closing

from pipedrift.clients.health import Health
from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.service.kafka import Member
from tests.support.kafka import Kafka, Tansu
from tests.support.processes import wait_for


def test_a_join_that_ends_between_two_polls_counts(tmp_path):
    """This broker takes 3 s over a join. kafka-python alone would begin it again and again."""
    with Tansu(tmp_path) as broker:
        (kafka := Kafka(broker.address)).create()
        settings = KafkaSettings(bootstrap_servers=broker.address, client="kafka-python")
        with closing(Member(settings, kafka.prefix, [kafka.topic], Health())) as member:
            for _ in range(25):
                member.poll(0.001, 1)
                if not member.rebalancing:
                    break
                time.sleep(0.8)
            assert member.owned == {(kafka.topic, 0)}


def test_a_join_that_stalls_is_made_anew(kafka, client, monkeypatch, caplog):
    kafka.create()
    kafka.send([b"reading"])
    settings = KafkaSettings(bootstrap_servers=kafka.address, client=client)
    with closing(Member(settings, kafka.prefix, [kafka.topic], Health())) as member:
        wait_for(lambda: member.poll(0.2, 10) or not member.rebalancing, "the first join")
        # A rebalance that never gets anywhere, and has not for an hour.
        monkeypatch.setattr(member._client, "poll", lambda *_: {})
        member._client.assignment.revoked_at = time.monotonic() - 3600
        wait_for(lambda: member.poll(0.2, 10) or not member.rebalancing, "the join")
        member.start({(kafka.topic, 0): 0})
        (batch,) = wait_for(lambda: member.poll(0.2, 10), "the message").values()
        assert batch.values == [b"reading"]
    assert "has stalled" in caplog.text
