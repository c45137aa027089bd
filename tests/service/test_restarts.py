"""Workers are restarted one at a time, with a changed configuration."""

from types import SimpleNamespace

from pipedrift import Engine, load_settings
from pipedrift.notation.times import DAY_MS
from pipedrift.service.checkpointing import checkpoints
from pipedrift.service.checkpointing.checkpoints import Checkpoint
from pipedrift.service.checkpointing.shard_store import ShardStore
from pipedrift.service.options import RunOptions
from pipedrift.service.routing import routing_tables
from pipedrift.service.routing.routing_tables import Announcement
from tests.support.influxdb import Database
from tests.support.kafka import Kafka, Tansu
from tests.support.processes import wait_for
from tests.support.records import Fleet
from tests.support.service import Site


def test_new_sections_lose_nothing_while_an_old_worker_still_runs(tmp_path, influx_url):
    fleet = Fleet(8, days=1, interval=300, eventful=False)
    readings, third = fleet.readings, len(fleet.readings) // 3
    # The gateways of the new sections are switched on during the change.
    is_sent = (readings.tag < 20) | (readings.time >= readings.time[third])
    fleet.readings, before = readings[is_sent], int(is_sent[:third].sum())
    with (
        Tansu(tmp_path / "broker") as broker,
        Site(tmp_path, fleet, Kafka(broker.address), Database(influx_url)) as site,
    ):
        site.tables["kafka"]["session_timeout"] = "6 s"
        site.tables["section"] = fleet.tables[:4]
        old = site.start()
        site.kafka.send(site.messages(fleet.readings[:before]))
        wait_for(lambda: old.metric("readings_total") == before, "the first readings", 120)
        site.tables["section"] = fleet.tables
        new = site.start()
        old.said("Also routing 20 tags", 120)
        old.said("Routing 2 source", 120)
        new.said("Identifying 4", 120)
        site.kafka.send(site.messages(fleet.readings[before:]))
        wait_for(
            lambda: sum(w.metric("readings_total") for w in (old, new)) >= len(fleet.readings),
            "all readings",
        )
        assert old.metric("readings_total") > before
        old.stop()
        site.wait_for_takeover(new)
        new.stop()
        site.run_until_idle()
        site.assert_as_undisturbed()


def test_an_old_worker_leaves_alone_what_a_newer_one_has_edited(fleet, caplog):
    edited = load_settings({"section": [fleet.tables[0] | {"length": "31 km"}, fleet.tables[1]]})
    engine, latest = Engine(edited), {}
    for section in engine.section_ids:
        saved = Checkpoint(7, engine.snapshot(section), configured_at=2000)
        latest |= checkpoints.records(section, saved, 10**6)

    def sections_of_a_worker(started_at):
        topics, announcement = SimpleNamespace(sources=[("t", 0)]), Announcement(0, started_at, [0])
        store = ShardStore(fleet.settings, RunOptions(), topics, announcement, 0)
        return store.load(["s0", "s1"], latest, range(9)).shard.engine.section_ids

    assert sections_of_a_worker(1000) == ("s1",)
    assert "newer configuration has run s0" in caplog.text
    assert sections_of_a_worker(3000) == ("s0", "s1")


def test_a_routing_table_stays_in_force_for_a_day_after_the_next():
    latest = {
        digest: routing_tables._encode(Announcement(day * DAY_MS, 0, []))
        for digest, day in ((b"a", 0), (b"b", 10), (b"c", 20))
    }
    assert list(routing_tables.in_force(latest, 20 * DAY_MS + 1)) == [b"b", b"c"]
    assert list(routing_tables.in_force(latest, 21 * DAY_MS + 1)) == [b"c"]
