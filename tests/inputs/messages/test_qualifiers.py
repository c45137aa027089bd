"""A field that could change a reading's meaning is understood, or is a fault."""

import base64
import random

import pytest

from tests.support.decoding import STAMP, TIME, decode, native, refusal, settings_with
from tests.support.exports import unknown_word
from tests.support.messages import FORMATS, message, source_table

NARROW = {"format": "json", "tag_path": "n", "value_path": "v"}
WIDE = {"format": "json"}
LINES = {"format": "line-protocol"}
PI = {"format": "pi-web-api"}
OPC_UA = {"format": "opcua-json"}
GOOD, BAD = [(0, TIME, 4.5)], [(0, TIME, None)]


def narrow(**more):
    return {"n": "PT-101", "v": 4.5, "time": STAMP} | more


def wide(**more):
    return {"time": STAMP, "PT-101": 4.5} | more


def pi_stream(value=4.5, **stream):
    return {
        "Name": "PT-101",
        "Items": [{"Timestamp": STAMP, "Value": value, "Good": True}],
    } | stream


@pytest.mark.parametrize(
    ("payload", "source", "rows"),
    [
        (narrow(Quality="Bad"), NARROW, BAD),
        (narrow(status="Uncertain_LastUsable"), NARROW, BAD),
        (narrow(q=192), NARROW, GOOD),
        (narrow(q=False), NARROW, BAD),
        (narrow(is_valid=False), NARROW, BAD),
        (narrow(stale=True, quality="good"), NARROW, BAD),
        (narrow(status=3), NARROW | {"good_quality": [3]}, GOOD),
        (narrow(status="running"), NARROW | {"ignore_fields": ["status"]}, GOOD),
        (narrow(status="running", quality="good"), NARROW, GOOD),
        (narrow(quality="bad", ok="OK"), NARROW | {"quality_path": "ok"}, GOOD),
        (narrow(ok=None), NARROW | {"quality_path": "ok", "good_quality": ["null"]}, GOOD),
        (narrow(v={"double": 4.5}), NARROW, GOOD),
        (narrow(v=None), NARROW, BAD),
        (narrow(v={"x": 4.5, "quality": "bad"}), NARROW | {"value_path": "v.x"}, BAD),
        ({"quality": "bad", "r": [narrow()]}, NARROW | {"records_path": "r"}, BAD),
        ({"n": "PT-101", "time": STAMP, "quality": "bad"}, NARROW, BAD),
        (
            narrow(time="2026-03-02 03:00", tz="America/New_York"),
            NARROW | {"timezone": "UTC"},
            GOOD,
        ),
        (narrow(time="2026-03-02 13:30", utc_offset="+05:30"), NARROW, GOOD),
        (narrow(ts=STAMP), NARROW, GOOD),
        (wide(**{"PT-101_quality": "bad", "PT-201": 1}), WIDE, [*BAD, (1, TIME, 1)]),
        (wide(**{"PT-101": {"value": 4.5, "quality": "bad"}}), WIDE, BAD),
        ({"PT-101": {"value": 4.5, "ts": TIME}}, WIDE, GOOD),
        (wide(quality="bad"), WIDE, BAD),
        (wide(status="running", unit="m/s", Q=0, T=11.5), WIDE, GOOD),
        (native(Quality="bad"), {}, BAD),
        (native(laatu="Bad_CommFailure"), {}, BAD),
        (native(laatu="BadTcpInternalError"), {}, BAD),
        (wide(status="BAD LINK"), WIDE, BAD),
        (native(hasError=1), {}, BAD),
        (native(flags=["cached", "STALE"]), {}, BAD),
        (native(flags=[], possible=["Good", "Bad"]), {}, GOOD),
        (native(err="-", diag={"failed": 3}), {}, GOOD),
        (native(diag={"failed": True}), {}, BAD),
        (native(deviceBootTime=TIME - 10**9, deviceUptime=12 * 10**8), {}, GOOD),
        (native(error="", stale="no", multiplier=1), {}, GOOD),
        (native(info={"isValid": False}), {}, BAD),
        (native(pump={"quality": "bad"}, batteryState="Bad"), {}, GOOD),
        (native(qc="OK", quality=3), {"good_quality": [3]}, GOOD),
        (native(qc="Good"), {"good_quality": [3]}, GOOD),
        (native(receivedAt=TIME + 10**6, bootTime=TIME - 10**9, ts=TIME - 40), {}, GOOD),
        (native(time="Mon Mar 02 09:00:00 CET 2026"), {}, GOOD),
        (native(time="2026年3月2日 9:00"), {"timezone": "Europe/Berlin"}, GOOD),
        (native(time=(TIME + 11_644_473_600_000) * 10**4), {}, GOOD),
        (native(value="４.５"), {}, GOOD),
        (narrow(sourceTime=TIME - 10**6), NARROW | {"time_path": "time"}, GOOD),
        (wide(**{"PT-101 laatu": "Uncertain", "PT-201": 1}), WIDE, [*BAD, (1, TIME, 1)]),
        (wide(**{"PT-101_err": True}), WIDE, BAD),
        (wide(q=False), WIDE, BAD),
        (wide(Level="Bad Input"), WIDE, GOOD),
        (b'm,id=PT-101 value=4.5,raw=7,laatu="Bad"', LINES, BAD),
        (wide(fault=True, status=False), WIDE, GOOD),
        (b"m,id=PT-101 value=4.5,seq=7", LINES | {"tag_template": "{id}"}, GOOD),
        (pi_stream() | {"Items": [{"Timestamp": STAMP, "Value": 4.5, "isStale": True}]}, PI, BAD),
        ({"PT-101": {"value": 4.5, "quality": "Bad", "sourceTimestamp": STAMP}}, OPC_UA, BAD),
        (
            {
                "PT-101": {
                    "Value": 4.5,
                    "SourceTimestamp": "1601-01-01T00:00:00Z",
                    "ServerTimestamp": STAMP,
                }
            },
            OPC_UA,
            GOOD,
        ),
        (
            {"values": [{"id": "PT-101", "v": 4.5, "quality": 24, "t": TIME}]},
            {"format": "kepware"},
            BAD,
        ),
        (b"m,status=Bad PT-101=4.5", LINES, BAD),
        (b'm PT-101=4.5,PT-101_quality="bad",PT-201=1', LINES, [*BAD, (1, TIME, 1)]),
        (b'm,id=ns\\=2;s\\=PT-101 Quality="No link (0x80310000)"', LINES, BAD),
        (pi_stream(UnitsAbbreviation="bar"), PI, GOOD),
        (pi_stream(Name="x", Path="\\\\server\\PT-101"), PI, GOOD),
    ],
)
def test_understood(payload, source, rows):
    found_rows, found = decode(payload, **source)
    assert (found_rows, found.refusals) == (rows, [])


@pytest.mark.parametrize(
    ("payload", "source", "reason", "mend"),
    [
        *(
            (narrow(), NARROW | {key: "absent"}, "missing_field", key)
            for key in (
                "records_path",
                "time_path",
                "tag_path",
                "value_path",
                "quality_path",
                "unit_path",
            )
        ),
        (wide(), WIDE | {"quality_path": "qality"}, "missing_field", "quality_path"),
        (wide(), WIDE | {"value_path": "data"}, "missing_field", "value_path"),
        (narrow(ok=None), NARROW | {"quality_path": "ok"}, "missing_field", "good_quality"),
        (narrow(), NARROW | {"tag_template": "{site}.{tag}"}, "missing_field", "tag_template"),
        (b"m PT-101=4.5", LINES | {"tag_template": "{host}.{field}"}, "missing_field", "'host'"),
        (
            {"values": [{"id": "PT-101", "q": True, "t": TIME}]},
            {"format": "kepware"},
            "missing_field",
            "'v'",
        ),
        (narrow(status=0), NARROW, "quality", "good_quality"),
        (narrow(status="running"), NARROW, "quality", "ignore_fields"),
        (native(error="no answer"), {}, "quality", "ignore_fields"),
        (native(scaleFactor=0.1), {}, "ambiguous", "ignore_fields"),
        (native(yksikkö="psi"), {}, "wrong_unit", "psi"),
        (native(unit="kp/cm2"), {}, "wrong_unit", "input.units"),
        (wide(unit="psi", battery=3.6), WIDE, "wrong_unit", "psi"),
        (native(measuredAt=TIME - 10**6), {}, "time", "time_path"),
        (native(time=(TIME + 62_135_596_800_000) * 10**4), {}, "time", ".NET ticks"),
        (native(time=202603020800), {}, "time", "digits of a date"),
        (native(time="02/03/2026 08:00Z"), {}, "time", "is no time"),
        (b"m,id=PT-101 a=4.5,b=7", LINES | {"tag_template": "{id}"}, "ambiguous", "{field}"),
        (narrow(uom="psi"), NARROW, "wrong_unit", "psi"),
        (narrow(meta={"u": "kPa"}), NARROW | {"unit_path": "meta.u"}, "wrong_unit", "kPa"),
        (wide(**{"PT-101.unit": "psi"}), WIDE, "wrong_unit", "psi"),
        (b"m,unit=psi PT-101=4.5", LINES, "wrong_unit", "psi"),
        ({"Items": [pi_stream(UnitsAbbreviation="kPa")]}, PI, "wrong_unit", "kPa"),
        (narrow(ts=TIME - 60_000), NARROW, "time", "time_path"),
        (narrow(time="2026-03-02 03:00", tz="EST"), NARROW, "time", "ignore_fields"),
        (narrow(v="CBY="), NARROW, "malformed", "decimal_scale"),
        (narrow(v={"raw": 1, "scaled": 4.5}), NARROW, "malformed", "no number"),
        (
            {
                "Name": "PT-101",
                "Items": [{"Type": "Total", "Value": {"Timestamp": STAMP, "Value": 9}}],
            },
            PI,
            "malformed",
            "Total",
        ),
        ([narrow(site="north"), narrow(site="south", v=9)], NARROW, "ambiguous", "'site'"),
        ([native(plant="north"), native(plant="south")], {}, "ambiguous", "'plant'"),
        (b"m,station=a PT-101=4.5\nm,station=b PT-101=9", LINES, "ambiguous", "tag_template"),
        (
            {"Items": [pi_stream(Path="a|PT-101"), pi_stream(9, Path="b|PT-101")]},
            PI,
            "ambiguous",
            "Path",
        ),
    ],
)
def test_refused_with_the_key_that_settles_it(payload, source, reason, mend):
    rows, found = decode(payload, **source)
    assert rows == []
    assert refusal(found).startswith(reason)
    assert mend in refusal(found)


@pytest.mark.parametrize(
    "fields",
    [
        *({"laatu": 3}, {"qc": 0}, {"state": "x"}, {"signalQuality": 87}, {"unit": 17}),
        *({"error": 0.02}, {"city": "Bad Homburg"}, {"state": "Badajoz"}, {"region": "PA"}),
        {"properties": [{"name": "quality", "value": 3}]},
    ],
    ids=str,
)
def test_a_field_of_no_plain_meaning_is_counted_and_refuses_nothing(fields):
    for payload, source in ((native(**fields), {}), (narrow(**fields), NARROW)):
        rows, found = decode(payload, payload, **source)
        assert (rows, found.refusals) == (GOOD * 2, [])
        assert found.unknown_fields == dict.fromkeys(fields, 2)
        assert not decode(payload, **source, ignore_fields=list(fields))[1].unknown_fields


def test_a_field_of_any_name_is_judged_by_what_it_holds():
    for rng in map(random.Random, range(100)):
        name, unclear = unknown_word(rng), rng.choice([unknown_word(rng), rng.randrange(300), True])
        payload, source = rng.choice([(native, {}), (narrow, NARROW)])
        for given, right in (("Good", GOOD), ("Bad", BAD), ("bar", GOOD), (unclear, GOOD)):
            rows, found = decode(payload(**{name: given}), **source)
            assert (rows, found.refusals) == (right, []), (name, given)
            assert found.unknown_fields == ({name: 1} if given is unclear else {}), (name, given)
        assert refusal(decode(payload(**{name: "psi"}), **source)[1]).startswith("wrong_unit")


@pytest.mark.parametrize("form", FORMATS)
def test_a_formats_own_fields_are_no_unknown_ones(form):
    _, found = decode(message(form, "PT-101", TIME, 4.5, True), **source_table(form))
    assert not found.unknown_fields


def test_a_fault_in_a_tag_that_no_section_uses_is_none():
    rows, found = decode([narrow(n="other"), narrow(ok="good")], **NARROW, quality_path="ok")
    assert (rows, found.refusals, found.unknown_tags) == (GOOD, [], ["other"])


def test_tags_may_be_named_like_a_quality_or_a_time():
    loaded = settings_with("status", "PT_q", "Q", "quality", "t")
    message = {"time": STAMP, "status": 1.0, "PT_q": 2.0, "Q": 0, "quality": 4.0, "t": 5.0}
    rows, found = decode(message, settings=loaded, **WIDE)
    assert ([value for *_, value in rows], found.refusals) == ([1, 2, 0, 4, 5], [])


def test_a_template_tells_two_sites_apart_and_ignore_fields_joins_them():
    both = [narrow(site="north"), narrow(site="south", v=9.0)]
    loaded = settings_with("north.PT-101", "south.PT-101")
    rows, _ = decode(both, settings=loaded, **NARROW, tag_template="{site}.{tag}")
    assert rows == [(0, TIME, 4.5), (1, TIME, 9)]
    assert decode(both, **NARROW, ignore_fields="site")[0] == [(0, TIME, 4.5), (0, TIME, 9)]


def test_a_renamed_site_is_trusted_once_the_old_name_has_been_silent_for_an_hour():
    later = (narrow(site="new", time=TIME + minutes * 60_000) for minutes in (30, 61))
    rows, found = decode(narrow(site="old"), *later, **NARROW)
    assert [time - TIME for _, time, _ in rows] == [0, 61 * 60_000]
    assert refusal(found).startswith("ambiguous")


def change_event(row, column, op="c"):
    at = {"field": "at", "type": "int64", "name": "io.debezium.time.Timestamp"}
    after = {"field": "after", "type": "struct", "fields": [at, {"field": "pv"} | column]}
    payload = {"op": op, "before": None, "after": row and {"tag": "PT-101", "at": TIME} | row}
    return {"schema": {"type": "struct", "fields": [after]}, "payload": payload}


DEBEZIUM = {"format": "json", "tag_path": "tag", "value_path": "pv", "time_path": "at"}
DECIMAL = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "3"}}


@pytest.mark.parametrize("unscaled", [4500, -4500, 0, 128, -2658824])  # the last one reads "1234"
@pytest.mark.parametrize("records_path", ["payload.after", "after"])
def test_debeziums_decimals(unscaled, records_path):
    digits = base64.b64encode(unscaled.to_bytes(3, signed=True)).decode()
    fixed = change_event({"pv": digits}, DECIMAL)
    variable = change_event({"pv": {"scale": 3, "value": digits}}, {"type": "struct"})
    rows, found = decode(fixed, variable, records_path=records_path, **DEBEZIUM)
    assert (rows, found.refusals) == ([(0, TIME, unscaled / 1000)] * 2, [])
    bare = decode(fixed["payload"], records_path="after", decimal_scale=3, **DEBEZIUM)[0]
    assert bare == rows[:1]


def test_debeziums_deletions_are_passed_over():
    flattened = {"after": {}, "op": "d"}
    messages = change_event(None, DECIMAL, "d"), flattened, None
    rows, found = decode(*messages, records_path="after", **DEBEZIUM)
    assert (rows, found.refusals) == ([], [])


def test_a_column_without_a_zone_is_in_the_sources_zone():
    event = change_event({"pv": 4.5}, {})
    rows, _ = decode(event, records_path="after", timezone="Europe/Berlin", **DEBEZIUM)
    assert rows == [(0, TIME - 3_600_000, 4.5)]
