import json
import random
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from pipedrift import load_settings
from pipedrift.errors import ServerError
from pipedrift.inputs.messages import Decoder
from tests.support.decoding import NOW, STAMP, TIME, decode, decoder, record, refusal, rows_of
from tests.support.environment import free_port
from tests.support.records import Line, toml_text
from tests.support.registry import Registry, avro_body, avro_record
from tests.support.web import certificate

PATHS = {"format": "avro", "tag_path": "tag", "value_path": "value"}
PLAIN = avro_record(tag="string", time="long", value="double")
READING = {"tag": "PT-101", "time": TIME, "value": 4.5}
BODY = avro_body(PLAIN, READING)


@pytest.fixture
def registry():
    with Registry() as server:
        yield server


def logical(kind, meaning, **more):
    return {"type": kind, "logicalType": meaning, **more}


def test_a_schema_is_fetched_once(registry):
    header = registry.register(PLAIN)
    rows, _ = decode(header + BODY, header + BODY, schema_registry=registry.url, **PATHS)
    assert (rows, registry.asked) == ([(0, TIME, 4.5)] * 2, ["/schemas/ids/1"])


BERLIN_MS = TIME + 3_600_000
SCALED = avro_record("Scaled", scale="int", value="bytes")


@pytest.mark.parametrize(
    ("field", "kind", "datum"),
    [
        ("time", logical("long", "timestamp-millis"), datetime.fromisoformat(STAMP)),
        (
            "time",
            ["null", logical("long", "timestamp-micros")],
            datetime(2026, 3, 2, 8, tzinfo=UTC),
        ),
        ("time", logical("long", "timestamp-nanos"), TIME * 10**6),
        ("time", logical("long", "local-timestamp-millis"), datetime(2026, 3, 2, 9)),
        ("time", logical("long", "local-timestamp-nanos"), BERLIN_MS * 10**6),
        ("time", {"type": "long", "connect.name": "io.debezium.time.Timestamp"}, BERLIN_MS),
        ("value", logical("bytes", "decimal", precision=9, scale=3), Decimal("4.500")),
        (
            "value",
            logical("fixed", "decimal", name="D", size=4, precision=6, scale=1),
            Decimal("4.5"),
        ),
        ("value", ["null", "string", "float"], 4.5),
        ("value", SCALED, {"scale": 1, "value": b"\x2d"}),
        ("quality", {"type": "enum", "name": "Quality", "symbols": ["BAD", "GOOD"]}, "GOOD"),
    ],
)
def test_logical_types_and_unions(registry, field, kind, datum):
    schema = avro_record(**{"tag": "string", "time": "long", "value": "double", field: kind})
    message = registry.register(schema) + avro_body(schema, READING | {field: datum})
    rows, found = decode(message, schema_registry=registry.url, timezone="Europe/Berlin", **PATHS)
    assert (rows, found.refusals) == ([(0, TIME, 4.5)], [])


def test_an_array_of_a_type_from_another_subject(registry):
    registry.routes["/subjects/plant%2Freading/versions/2"] = {"schema": json.dumps(PLAIN)}
    reference = {"name": "Reading", "subject": "plant/reading", "version": 2}
    header = registry.register({"type": "array", "items": "Reading"}, references=[reference])
    rows, _ = decode(header + b"\x04" + BODY * 2 + b"\0", schema_registry=registry.url, **PATHS)
    assert rows == [(0, TIME, 4.5)] * 2


@pytest.mark.parametrize("form", ["avro", "json"])
def test_json_behind_the_registry(registry, form):
    message = registry.register({}, schemaType="JSON") + json.dumps(READING).encode()
    rows, _ = decode(message, schema_registry=registry.url, **PATHS | {"format": form})
    assert rows == [(0, TIME, 4.5)]


@pytest.mark.parametrize(
    ("schema", "more", "body", "said"),
    [
        (PLAIN, {}, BODY[:-1], "malformed: the body does not fit schema 1"),
        (PLAIN, {}, BODY + b"\0", "malformed: the body does not fit schema 1"),
        ({"type": "nonsense"}, {}, BODY, "schema: schema 1 cannot be used"),
        ("", {"schemaType": "PROTOBUF"}, BODY, "it is PROTOBUF"),
        (avro_record("Chain", next=["null", "Chain"]), {}, b"\x02" * 10**5, "message_depth"),
        ({"type": "array", "items": "null"}, {}, b"\xfe" + b"\xff" * 6 + b"\x01", "of nothing"),
    ],
    ids=["short", "long", "invalid", "protobuf", "recursive", "endless"],
)
def test_what_cannot_be_read_is_refused(registry, schema, more, body, said):
    message = registry.register(schema, **more) + body
    rows, found = decode(message, schema_registry=registry.url, **PATHS)
    assert rows == []
    assert said in refusal(found)


def test_an_unknown_id_is_a_dead_letter_and_is_not_asked_for_each_time(registry):
    _, found = decode(*[b"\0\0\0\0\x09" + BODY] * 3, schema_registry=registry.url, **PATHS)
    assert ([each.reason for each in found.refusals], len(registry.asked)) == (["schema"] * 3, 1)


def test_damage_never_spoils_the_next_message(registry):
    header, rng = registry.register(PLAIN), random.Random(3)
    damaged = [
        header + BODY[: rng.randrange(21)] + rng.randbytes(rng.randrange(12)) for _ in range(500)
    ]
    rows, found = decode(*damaged, header + BODY, schema_registry=registry.url, **PATHS)
    assert rows[-1] == (0, TIME, 4.5)
    assert len(found.refusals) > 400


@pytest.mark.parametrize(
    ("outage", "said"),
    [
        ((503, {}), "answers 503"),
        ((401, {"error_code": 401}), "refuses the login"),
        ((404, {"error_code": 404}), "Check schema_registry.url"),
        ((200, "a proxy's welcome page"), "Check schema_registry.url"),
    ],
)
def test_an_outage_takes_nothing_and_spares_known_schemas(registry, outage, said):
    known, new = (record(registry.register(PLAIN) + BODY) for _ in range(2))
    reader = decoder(schema_registry=registry.url, **PATHS)
    reader.decode([known], NOW)
    registry.outage = outage
    assert len(reader.decode([known], NOW).readings) == 1
    with pytest.raises(ServerError, match=said):
        reader.decode([known, new], NOW)
    registry.outage = None
    assert rows_of(reader.decode([known, new], NOW)) == [(0, TIME, 4.5)] * 2


def test_check_says_that_the_registry_is_down_without_its_password():
    reader = decoder(schema_registry=f"http://me:s3cret@127.0.0.1:{free_port()}", **PATHS)
    with pytest.raises(ServerError, match="connection refused") as caught:
        reader.check()
    assert "s3cret" not in str(caught.value)


def test_a_login_and_certificates_from_files_beside_the_configuration(tmp_path):
    pair = certificate(tmp_path)
    (tmp_path / "password").write_text("pä:ss\n", "utf-8")
    with Registry("me:pä:ss", pair, client_certificate=True) as registry:
        message = record(registry.register(PLAIN) + BODY)
        table = {"url": registry.url, "username": "me", "password_file": "password"}
        table |= {"ca_file": pair[0].name, "cert_file": pair[0].name, "key_file": pair[1].name}

        def read(*without):
            given = {key: value for key, value in table.items() if key not in without}
            source = {"topic": "t", "schema_registry": given} | PATHS
            text = toml_text({"section": [Line().section_table()], "kafka": {"source": [source]}})
            (tmp_path / "p.toml").write_text(text, "utf-8")
            loaded = load_settings(tmp_path / "p.toml")
            return rows_of(Decoder(loaded, loaded.kafka.source[0]).decode([message], NOW))

        assert read() == [(0, TIME, 4.5)]
        for without, said in [
            (["ca_file"], "not trusted"),
            (["username", "password_file"], "refuses the login"),
            (["cert_file", "key_file"], "cannot be reached"),
        ]:
            with pytest.raises(ServerError, match=said):
                read(*without)
