"""The binary formats and OPC Publisher's modes, through a broker, against the engine alone."""

import base64
import gzip
import json
from contextlib import closing
from datetime import UTC, datetime
from decimal import Decimal
from itertools import groupby

import numpy as np
from kafka import KafkaProducer

from pipedrift import Readings
from pipedrift.notation.times import rfc3339
from tests.support import sparkplug as spb
from tests.support.failures import CLIENTS
from tests.support.kafka import Kafka, Tansu
from tests.support.processes import wait_for
from tests.support.records import Fleet
from tests.support.registry import Registry, avro_body, avro_record
from tests.support.service import Site

PATHS = {"tag_path": "tag", "value_path": "value", "time_path": "at"}
KEPT = {"retention.ms": "-1"}  # the records carry the simulated times, which are long past
AVRO = avro_record(
    tag="string",
    at={"type": "long", "logicalType": "timestamp-micros"},
    value=["null", {"type": "bytes", "logicalType": "decimal", "precision": 12, "scale": 5}],
)


def short_fleet(sections):
    """With values that a decimal column holds, and a bad reading now and then."""
    fleet = Fleet(sections=sections, days=1.2, interval=300, eventful=False)
    r = fleet.readings
    values = np.array([float(f"{each:.5f}") for each in r.value])
    fleet.readings = Readings(r.tag, r.time, values, np.arange(len(r)) % 101 != 100)
    return fleet


def scans(fleet, section):
    """Each time, with its tags and values. A bad value is None."""
    r = fleet.readings[fleet.readings.tag // 5 == section]
    values = np.where(r.good, r.value, None).tolist()
    rows = zip(r.time.tolist(), r.tag.tolist(), values, strict=True)
    return [
        (time, {fleet.settings.tags[tag]: value for _, tag, value in scan})
        for time, scan in groupby(rows, lambda row: row[0])
    ]


def send(kafka, topic, records):
    """Each is a time, a key, a value and perhaps a partition."""
    options = {"enable_idempotence": False, "max_in_flight_requests_per_connection": 1}
    with closing(
        KafkaProducer(bootstrap_servers=kafka.address, linger_ms=50, **options)
    ) as producer:
        for time, key, value, *partition in records:
            data = value if isinstance(value, bytes) else json.dumps(value).encode()
            where = {"partition": partition[0]} if partition else {}
            producer.send(topic, data, key and key.encode(), timestamp_ms=time, **where)
        producer.flush()


def bare_values(history):
    return [(time, tag, value) for time, scan in history for tag, value in scan.items()]


def _data_value(time, value):
    status = {"Value": 0, "StatusCode": {"Code": 0x80310000}} if value is None else {}
    return {"Value": value, "SourceTimestamp": rfc3339(time)} | status


def opc_samples(history):
    for time, scan in history:
        batch = [{"NodeId": f"ns=2;s={t}", "Value": _data_value(time, v)} for t, v in scan.items()]
        yield time, None, gzip.compress(json.dumps(batch).encode())


def opc_data_sets(history):
    for time, scan in history:
        yield time, None, {tag: _data_value(time, value) for tag, value in scan.items()}


def debezium(history):
    column = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "5"}}
    schema = {"fields": [{"field": "after", "fields": [{"field": "value"} | column]}]}
    for time, tag, value in bare_values(history):
        digits = value and base64.b64encode(round(value * 1e5).to_bytes(5, signed=True)).decode()
        row = {"tag": tag, "at": time, "value": digits}
        yield time, tag, {"schema": schema, "payload": {"op": "c", "after": row}}


def avro(history, header):
    for time, tag, value in bare_values(history):
        number = None if value is None else Decimal(f"{value:.5f}")
        row = {"tag": tag, "at": datetime.fromtimestamp(time / 1000, UTC), "value": number}
        yield time, tag, header + avro_body(AVRO, row)


def sparkplug(history, births):
    """Births in partition 0, each with other aliases, and data by alias alone in partition 1."""
    for number, (time, scan) in enumerate(history):
        is_birth, shift = number in births, sum(each <= number for each in births)
        metrics = (
            spb.metric(
                *(tag if is_birth else None, (alias + shift) % 5, value, time),
                datatype=spb.DOUBLE if is_birth else None,
                null=value is None,
            )
            for alias, (tag, value) in enumerate(scan.items())
        )
        key = spb.topic("BIRTH" if is_birth else "DATA", "rtu")
        yield time, key, spb.payload(time, *metrics), int(not is_birth)


def test_each_gives_the_samples_of_the_engine_and_a_registry_outage_loses_nothing(
    tmp_path, kafka, database
):
    fleet = short_fleet(5)
    with Registry("me:secret") as registry, Site(tmp_path, fleet, kafka, database) as site:
        header = registry.register(AVRO)
        login = {"url": registry.url, "username": "me", "password": "secret"}
        sources = [
            (bare_values, {"format": "value"}),
            (opc_samples, {"format": "opcua-json"}),
            (opc_data_sets, {"format": "opcua-json"}),
            (debezium, {"format": "json", "records_path": "payload.after"} | PATHS),
            (lambda each: avro(each, header), {"format": "avro", "schema_registry": login} | PATHS),
        ]
        site.tables["kafka"]["source"] = []
        for number, (write, keys) in enumerate(sources):
            kafka.create(2, topic := f"{kafka.topic}-{number}", KEPT)
            send(kafka, topic, write(scans(fleet, number)))
            site.tables["kafka"]["source"].append({"topic": topic} | keys)

        registry.outage = 503, {}
        worker = site.start("--until-idle")
        worker.said("The schema registry at .* answers 503")
        wait_for(lambda: len(registry.asked) > 2, "further attempts", 60)
        assert worker.process.poll() is None
        registry.outage = None
        assert worker.process.wait(site.patience) == 0, worker.log.read_text()
        site.assert_as_undisturbed()
        assert site.topic("dead-letters") == []
        assert "secret" not in worker.log.read_text()


def test_sparkplug_aliases_outlive_a_restart_and_a_rebalance(tmp_path, database, monkeypatch):
    """With one worker on each client."""
    monkeypatch.delenv("PIPEDRIFT_KAFKA__CLIENT", raising=False)
    fleet = short_fleet(1)
    history = scans(fleet, 0)
    # After the restart comes data first, which needs a birth that was read before it.
    records, restart = list(sparkplug(history, births=(0, 60, 250))), 150
    early = (history[0][0] - 60_000, *records[1][1:])
    with (
        Tansu(tmp_path / "broker") as broker,
        Site(tmp_path, fleet, kafka := Kafka(broker.address), database) as site,
    ):
        site.tables["kafka"]["session_timeout"] = "6 s"
        kafka.create(2, topic := f"{kafka.topic}-sparkplug", KEPT)
        site.tables["kafka"]["source"] = [{"topic": topic, "format": "sparkplug"}]
        send(kafka, topic, [early, *records[:restart]])
        site.run_until_idle()
        # One worker then has the births and the other the data.
        workers = [site.start(client=client) for client in CLIENTS]
        wait_for(
            lambda: [w.said(r"Routing (\d)")[-1] for w in workers] == ["1", "1"],
            "both to route",
            120,
        )
        send(kafka, topic, records[restart:])
        rest = len(records) - restart
        wait_for(lambda: sum(w.metric("messages_total") for w in workers) >= rest, "the rest", 90)
        leaver, survivor = workers
        leaver.stop()
        site.wait_for_takeover(survivor, source_partitions=2)
        survivor.stop()
        site.run_until_idle()
        site.assert_as_undisturbed()
        (letter,) = site.topic("dead-letters")
        assert (letter.value, dict(letter.headers)["reason"]) == (early[2], b"no_birth")
        assert len({each.key for each in site.topic("sparkplug")}) == 4  # and how far it has looked
