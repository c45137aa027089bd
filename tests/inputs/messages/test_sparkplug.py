import gzip
import random
import struct
import zlib
from collections import defaultdict

import pytest

from pipedrift.errors import CheckpointError, ServerError
from pipedrift.inputs.messages.formats.sparkplug import lookahead
from tests.support import sparkplug as spb
from tests.support.decoding import NOW, SETTINGS, TIME, decoder, record, rows_of, settings_with
from tests.support.sparkplug import DOUBLE, field, metric, payload, session, topic


class Plant:
    """A topic in memory, with a compacted one beside it. Times are seconds after TIME."""

    def __init__(self, settings=SETTINGS):
        self.settings, self.partitions, self.memory = settings, defaultdict(list), {}
        self.looked_at = self.expired = 0

    def send(self, key, at, *metrics, partition=0, sent=None, body=None):
        body = payload(TIME + at * 1000, *metrics) if body is None else body
        log = self.partitions[partition]
        log.append(record(body, key, TIME + round((at if sent is None else sent) * 1000), len(log)))

    def birth(self, at, *names, number=0, device=None, node="edge", **where):
        declared = (metric(name, n, 1.0, datatype=DOUBLE) for n, name in enumerate(names))
        self.send(topic("BIRTH", device, node), at, session(number), *declared, **where)

    def data(self, at, value, alias=0, device=None, node="edge", **where):
        self.send(topic("DATA", device, node), at, metric(None, alias, value), **where)

    def read(self, start):
        for partition, log in self.partitions.items():
            for message in log[max(start.get(partition, 0), self.expired) :]:
                self.looked_at += 1
                yield partition, message

    def saved(self):
        return [(key, value) for key, value in self.memory.items() if value]

    def save(self, records):
        self.memory.update(records)

    def worker(self):
        return decoder(self.settings, self, format="sparkplug")

    def decoded(self, partition=0, start=0, worker=None):
        messages = self.partitions[partition][start:]
        found = (worker or self.worker()).decode(messages, NOW + 10**11, partition)
        rows = [(tag, (time - TIME) / 1000, value) for tag, time, value in rows_of(found)]
        return rows, [each.reason for each in found.refusals]


@pytest.fixture
def plant():
    return Plant()


@pytest.mark.parametrize(
    ("datatype", "sent", "value"),
    [
        (spb.INT8, {"value": 0xFB}, -5),
        (spb.INT16, {"value": 0xFFFB}, -5),
        (spb.INT16, {"value": 0xFFFFFFFB}, -5),
        (spb.INT32, {"value": 0xFFFFFFFB}, -5),
        (spb.INT64, {"raw": field(11, 2**64 - 5)}, -5),
        (spb.UINT32, {"value": 0xFFFFFFFB}, 2**32 - 5),
        (spb.FLOAT, {"raw": b"\x65" + struct.pack("<f", 4.5)}, 4.5),
        (spb.STRING, {"value": "4.5"}, 4.5),
        (DOUBLE, {"value": 0.0}, 0),
        (DOUBLE, {"value": 4.5, "Quality": 192, "engUnit": "bar"}, 4.5),
        (DOUBLE, {"value": 4.5, "Quality": 0}, None),
        (DOUBLE, {"value": 4.5, "Quality": 500}, None),
        (DOUBLE, {"value": 4.5, "Quality": 0x80000203}, None),
        (DOUBLE, {"value": 0.0, "null": True}, None),
        (DOUBLE, {"Quality": 0}, None),
    ],
)
def test_data_by_alias_has_the_type_of_its_birth(plant, datatype, sent, value):
    plant.send(topic("BIRTH"), 0, metric("PT-101 ", 7, datatype=datatype, null=True))
    plant.send(topic("DATA"), 9, metric(alias=7, time=TIME + 8000, **sent))
    assert plant.decoded() == ([(0, 0, None), (0, 8, value)], [])


def test_data_before_its_birth_is_refused_unless_it_names_itself(plant):
    plant.send(topic("DATA"), 0, metric(None, 0, 9.0), metric("PT-201", None, 2.0))
    plant.send(topic("DATA"), 0, metric("PT-201", None, 0xFFFB))
    plant.birth(0, "PT-101")
    plant.data(1, 9.0, alias=5)
    assert plant.decoded() == ([(1, 0, 2), (0, 0, 1)], ["no_birth"] * 3)


@pytest.mark.parametrize("sent", [None, 900], ids=["as they happen", "all at once"])
def test_a_backlog_in_another_partition_is_read_by_the_birth_of_its_time(plant, sent):
    plant.data(-10, 7.0, partition=1, sent=sent)
    for at, names in ((0, ["PT-101", "PT-201"]), (100, ["PT-201", "PT-101"])):
        plant.birth(at, *names, sent=sent)
        plant.data(at + 1, 8.0, partition=1, sent=sent)
        plant.data(at + 99, 9.0, partition=1, sent=sent)
    rows = [(0, 1, 8), (0, 99, 9), (1, 101, 8), (1, 199, 9)]
    assert plant.decoded(1) == (rows, ["no_birth"])


def test_a_worker_sees_a_rebirth_in_a_partition_that_is_not_its_own(plant):
    worker = plant.worker()
    plant.birth(0, "PT-101")
    plant.data(1, 8.0, partition=1)
    assert plant.decoded(1, worker=worker)[0] == [(0, 1, 8)]
    plant.birth(10, "PT-201", sent=11.2)  # Kafka took it just after the data
    plant.data(11, 9.0, partition=1)
    assert plant.decoded(1, 1, worker)[0] == [(1, 11, 9)]


def test_aliases_outlive_a_restart_and_the_topics_retention(plant):
    plant.birth(0, "PT-101")
    for at in range(1, 50):
        plant.data(at, 8.0)
    plant.decoded()
    plant.data(50, 9.0)
    plant.looked_at, plant.expired = 0, 40
    assert plant.decoded(start=50) == ([(0, 50, 9)], [])
    assert plant.looked_at == 2


def test_a_topic_that_was_made_anew_is_looked_through_again(plant):
    plant.birth(0, "PT-101")
    plant.data(1, 8.0)
    plant.decoded()
    plant.partitions.clear()
    plant.birth(100, "PT-201")
    plant.data(101, 9.0, partition=1)
    assert plant.decoded(1) == ([(1, 101, 9)], [])


def test_a_long_look_ahead_yields_its_turn_and_loses_nothing(plant, monkeypatch):
    plant.data(1, 8.0, partition=1)
    plant.birth(0, "PT-101")
    monkeypatch.setattr(lookahead, "_TURN_SECONDS", -1)
    worker = plant.worker()
    for _ in range(2):
        with pytest.raises(ServerError, match="births"):
            plant.decoded(1, worker=worker)
    assert plant.decoded(1, worker=worker) == ([(0, 1, 8)], [])


# Format 1 as first written: a birth at TIME in which PT-101 is a double with the alias 0.
SAVED_V1 = b"PDB\x01" + zlib.compress(
    b"\x86\xa4type\xa5event\xa6device\xaaplant/edge\xa5place\x94\x05\x00"
    + (b"\xcf" + TIME.to_bytes(8)) * 2
    + b"\xa7session\x00\xa8declared\x81\xa6PT-101\x92\x0a\xc0\xa7aliases\x81\x00\xa6PT-101"
)


def test_saved_births_open_and_those_of_a_newer_release_are_refused(plant):
    plant.data(1, 8.0)
    plant.memory = {b"t\nbirth": SAVED_V1, b"t\ndamaged": SAVED_V1[:-4], b"other": b"PDB\x02"}
    assert plant.decoded() == ([(0, 1, 8)], [])
    plant.memory[b"t"] = b"PDB\x02"
    with pytest.raises(CheckpointError, match="newer release"):
        plant.decoded()


def test_births_that_no_backlog_needs_are_forgotten(plant):
    for day in range(150):
        plant.birth(day * 86_400, "PT-101")
    plant.decoded(start=149)
    assert len(plant.saved()) == 101  # with the record of progress


def test_a_nodes_death_ends_its_holds_and_its_devices(plant):
    plant.birth(0, "PT-101", number=4)
    plant.birth(0, "PT-201", device="rtu")
    plant.birth(0, "FT-101", node="other")
    plant.send(topic("DEATH"), -1, session(3), sent=30)  # the will of the session before
    plant.send(topic("DEATH"), -1, session(4), sent=60)
    plant.data(70, 9.0)
    assert plant.decoded(start=3) == ([(0, 60, None), (1, 60, None)], ["no_birth"])


def test_a_death_is_not_taken_for_a_late_will_when_a_bridge_sends_its_backlog_at_once(plant):
    plant.birth(0, "PT-101", number=1, sent=900)
    plant.send(topic("DEATH"), 50, session(1), partition=1, sent=900)
    plant.birth(100, "PT-101", number=2, sent=900)
    assert plant.decoded(1) == ([(0, 50, None)], [])


def test_a_devices_death_spares_its_node(plant):
    plant.birth(0, "PT-101")
    plant.birth(0, "PT-201", device="rtu")
    plant.send(topic("DEATH", "rtu"), 50, sent=51)
    plant.data(60, 9.0)
    plant.send(topic("DEATH"), 70, body=b"")
    assert plant.decoded(start=2) == ([(1, 50, None), (0, 60, 9), (0, 70, None), (1, 70, None)], [])


def test_a_birth_restores_a_value_that_last_changed_before_the_death(plant):
    plant.birth(0, "PT-101")
    plant.send(topic("DEATH"), -1, sent=20)
    plant.send(topic("BIRTH"), 18, metric("PT-101", 0, 4.5, TIME, DOUBLE), sent=21)
    assert max(plant.decoded()[0], key=lambda row: row[1]) == (0, 20.001, 4.5)


def test_stored_readings_keep_their_times_and_use_the_new_aliases(plant):
    plant.birth(0, "PT-101")
    plant.birth(100, "PT-201", "PT-101")
    stored = (metric(None, 1, float(at), TIME + at * 1000, historical=True) for at in (40, 50))
    plant.send(topic("DATA"), 50, *stored, partition=1, sent=100.5)
    assert plant.decoded(1) == ([(0, 40, 40), (0, 50, 50)], [])


def test_old_aliases_are_void_after_a_birth_that_is_unreadable_or_the_nodes(plant):
    plant.birth(0, "PT-101")
    plant.birth(0, "PT-201", device="rtu")
    plant.send(topic("BIRTH"), 10, body=b"\x08")
    plant.data(20, 9.0)
    plant.data(20, 9.0, device="rtu")
    assert plant.decoded(start=2) == ([], ["malformed", "no_birth", "no_birth"])


def test_namesakes_need_their_devices_in_the_tag():
    for tags, rows in (
        (["Pressure"], [(0, 0, 1)]),
        (["a/Pressure", "plant/edge/b/Pressure"], None),
    ):
        plant = Plant(settings_with(*tags))
        plant.birth(0, "Pressure", device="a")
        plant.birth(0, "Pressure", device="b")
        plant.data(1, 9.0, device="a")
        apart = [(0, 0, 1), (1, 0, 1), (0, 1, 9)], []
        assert plant.decoded() == ((rows, ["ambiguous"] * 2) if rows else apart)


def test_a_births_unit_holds_for_its_data(plant):
    plant.send(topic("BIRTH"), 0, metric("PT-101", 0, 60.0, datatype=DOUBLE, engUnit="psi"))
    plant.data(1, 61.0)
    assert plant.decoded() == ([], ["wrong_unit"] * 2)


def test_members_of_a_template_and_compressed_payloads():
    plant = Plant(settings_with("pump/p"))
    declared = metric("pump", 3, datatype=spb.TEMPLATE, members=[metric("p", None, 1, None, 2)])
    plant.send(topic("BIRTH"), 0, declared)
    data = payload(TIME + 1000, metric(alias=3, members=[metric("p", value=0xFFFB)]))
    for pack in (gzip.compress, zlib.compress):
        plant.send(topic("DATA"), 1, body=field(4, "SPBV1.0_COMPRESSED") + field(5, pack(data)))
    assert plant.decoded() == ([(0, 0, 1), (0, 1, -5), (0, 1, -5)], [])


def test_commands_and_states_are_no_readings(plant):
    plant.send(topic("CMD"), 0, metric("PT-101", None, 9.0))
    plant.send("spBv1.0/STATE/scada", 0, body=b'{"online": true}')
    plant.send("edge", 0, metric("PT-101", None, 9.0))
    plant.send(topic("DATA"), 0, body=b'{"metrics": []}')
    assert plant.decoded() == ([], ["missing_field", "unsupported"])


def test_damage_never_spoils_another_node(plant):
    rng = random.Random(5)
    whole = payload(TIME, session(1), metric("PT-201", 1, 2.0, TIME, DOUBLE, Quality=192))
    plant.birth(0, "PT-101")
    for _ in range(1500):
        at = rng.randrange(len(whole))
        body = whole[:at] + rng.randbytes(rng.randrange(4)) + whole[at + rng.randrange(3) :]
        plant.send(topic(rng.choice(["BIRTH", "DATA", "DEATH"]), node="other"), 1, body=body)
    plant.data(2, 9.0)
    assert plant.decoded()[0][-1] == (0, 2, 9)
