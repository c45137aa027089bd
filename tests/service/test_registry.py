"""A schema registry as managed services have it: behind tokens, with the id in a Kafka header."""

import json
import uuid

import pytest

from pipedrift.errors import ServerError
from tests.support.decoding import NOW, TIME, decode, decoder, record, refusal, rows_of
from tests.support.registry import Registry, avro_body, avro_record
from tests.support.web import Issuer, certificate, encrypted

PATHS = {"format": "avro", "tag_path": "tag", "value_path": "value"}
SCHEMA = avro_record(spare="long", tag="string", time="long", value="double")
READING = {"tag": "PT-101", "time": TIME, "value": 4.5}
BODY = avro_body(SCHEMA, READING | {"spare": 0})  # it begins with a zero, as a prefix does
ROW = 0, TIME, 4.5


def test_a_token_that_is_given_or_fetched_logs_in(tmp_path):
    def admits(headers):
        login = headers["Authorization"]
        return headers["target-sr-cluster"] == "a" and (login == "Bearer t" or issuer.takes(login))

    def read(**login):
        return decode(message, schema_registry=table | login, **PATHS)[0]

    public, private = pair = certificate(tmp_path)
    with Issuer() as issuer, Registry(None, pair, True, admits) as registry:
        message = registry.register(SCHEMA) + BODY
        table = {"url": registry.url, "headers": {"target-sr-cluster": "a"}, "ca_file": public}
        table |= {
            "cert_file": public,
            "key_file": encrypted(private, "word"),
            "key_password": "word",
        }
        assert read(token="t") == read(oauth=issuer.table()) == [ROW]
        with pytest.raises(ServerError, match="refuses the login"):
            read(token="other")
        with pytest.raises(ServerError, match="refuses the client"):
            read(oauth=issuer.table(scope="other"))


def test_the_schemas_id_or_guid_may_stand_in_a_header():
    with Registry() as registry:
        prefix, guid = registry.register(SCHEMA), uuid.uuid4()
        registry.routes[f"/schemas/guids/{guid}"] = registry.routes["/schemas/ids/1"]
        sent = [
            (BODY, b"\x01" + guid.bytes),
            (prefix + BODY, None),
            (BODY, prefix),
            (json.dumps(READING).encode(), registry.register({}, schemaType="JSON")),
            (BODY, b"\x07"),
        ]
        messages = [record(value, offset=number) for number, (value, _) in enumerate(sent)]
        for message, (_, header) in zip(messages, sent, strict=True):
            message.headers = [("__key_schema_id", b"\x09"), ("__value_schema_id", header)]
        found = decoder(schema_registry=registry.url, **PATHS).decode(messages, NOW)
    assert rows_of(found) == [ROW] * 4
    assert refusal(found) == "schema: the header __value_schema_id holds no schema's id"
