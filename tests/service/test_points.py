"""Points wait in Kafka for InfluxDB, and nothing else waits with them."""

import random
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from pipedrift.clients.clock import wall_ms
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.results import Alert, Results, Window
from pipedrift.errors import CheckpointError, InputError
from pipedrift.outputs.points import Deletion
from pipedrift.service.delivery import point_queue
from tests.support.delivery import NO_STATE, delivering
from tests.support.influxdb import Relay
from tests.support.processes import wait_for
from tests.support.web import Recorder


def windows(numbers):
    return Results([Window(n * 1000, f"s{n % 2}", "steady", 1.0, 1.0, 2.0, 1.0) for n in numbers])


def lines_sent(relay):
    return [line for each in relay.requests for line in each.body.splitlines()]


def test_an_alert_goes_out_while_influxdb_is_down_and_the_points_follow_a_restart(site):
    leak = Alert(wall_ms(), "s0", "flow_imbalance", "firing", "critical", "a1", "2 %")
    with Recorder(lambda request: 503) as down, Recorder() as hook:
        tables = {
            "influxdb": site.database.table() | {"url": down.url},
            "receiver": [{"kind": "webhook", "url": hook.url}],
        }
        with delivering(site, **tables) as (delivery, writer):
            for start in range(0, 6000, 100):
                writer.write(windows(range(start, start + 100)), NO_STATE)
            wait_for(lambda: delivery.health.problems, "the outage to be noticed")
            writer.write(Results(alerts=[leak]), NO_STATE)
            assert [each["id"] for each in wait_for(hook.accepted, "the alert")] == ["a1"]
            wait_for(lambda: sum(delivery.telemetry.lag.get("write", {}).values()) > 60, "the lag")
            assert "writing" not in delivery.health.stalled(30)
            delivery.health.stop()
            delivery.drain()
    with delivering(site) as (delivery, _):
        delivery.drain()
    assert (site.database.count("window"), site.database.count("alert")) == (6000, 1)


def test_the_next_worker_goes_on_at_the_bookmark_however_far_back_it_lies(site):
    with Relay(site.database.url) as relay:
        influxdb = site.database.table() | {"url": relay.url}
        with delivering(site, influxdb=influxdb) as (delivery, writer):
            writer.write(windows(range(10)), NO_STATE)
            delivery.drain()
            delivery.is_owner = lambda: False
            for n in range(10, 60):
                writer.write(windows([2 * n]), NO_STATE)
        assert len(lines_sent(relay)) == 10
        with delivering(site, influxdb=influxdb) as (delivery, _):
            delivery.drain()
    assert len(lines_sent(relay)) == site.database.count("window") == 60


def test_a_restored_worker_withdraws_the_cycles_that_its_checkpoint_does_not_know(site):
    whole = Cycle(time=9000, section="s0", start_time=1000)
    cut = [replace(whole, state="closed", end_time=5000), replace(whole, start_time=5000)]
    with delivering(site) as (delivery, writer):
        writer.write(Results(cycles=cut), NO_STATE)
        delivery.drain()
    assert site.database.count("cycle") == 2
    with delivering(site) as (delivery, writer):
        writer.republish(["s0"], SimpleNamespace(**vars(NO_STATE), cycles=lambda _: [whole]))
        delivery.drain()
        wait_for(lambda: delivery.latest.cycles("s0") == [whole], "the topic's cycles")
    (row,) = site.database.rows("cycle")
    assert (row["time"], row["state"], row.get("end_time")) == (1000, "open", None)


def test_a_damaged_batch_is_set_aside_and_later_ones_are_written(site):
    with delivering(site) as (delivery, writer):
        topics = delivery.topics
        site.kafka.send([b"PDP\x01crubbish"], None, [topics.partition_of("s0")], topics.points)
        writer.write(windows([0]), NO_STATE)
        delivery.drain()
    assert site.database.count("window") == 1
    assert [letter.value for letter in site.topic("dead-letters")] == [b"PDP\x01crubbish"]


def test_batches_fit_the_topic_and_keep_their_order():
    chance = random.Random(0)
    changes = [f"m v={chance.random()} {n}" for n in range(5000)]
    changes.insert(77, Deletion("m", "s", 1, 2))
    values = list(point_queue.batches(changes, 4000))
    assert max(map(len, values)) <= 4000
    assert [change for value in values for change in point_queue.changes_of(value)] == changes
    with pytest.raises(InputError, match="damaged"):
        point_queue.changes_of(values[0][:-1] + bytes([values[0][-1] ^ 1]))
    with pytest.raises(CheckpointError, match="newer release"):
        point_queue.changes_of(b"PDP\x02" + values[0][4:])
