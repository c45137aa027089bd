import gzip
import json
import tracemalloc
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipedrift import load_settings
from pipedrift.errors import ConfigError
from pipedrift.notation.times import to_milliseconds
from pipedrift.offline.simulation.line import Line
from tests.support.decoding import (
    NOW,
    STAMP,
    TIME,
    decode,
    decoder,
    native,
    record,
    refusal,
    rows_of,
)
from tests.support.environment import shared
from tests.support.messages import FORMATS, message, source_table


@pytest.mark.parametrize("form", FORMATS)
def test_each_format_has_its_own_time_and_quality(form):
    readings = [
        ("PT-101", TIME, 4.5, True),
        ("FT-101", TIME + 1000, 9.0, False),
        ("X", TIME, 1, True),
    ]
    rows, found = decode(*(message(form, *each) for each in readings), **source_table(form))
    assert rows == [(0, TIME, 4.5), (2, TIME + 1000, None)]
    assert (found.unknown_tags, found.refusals) == (["X"], [])


@pytest.mark.parametrize(
    ("payload", "options"),
    [
        *((native(time=TIME * scale), {}) for scale in (0.001, 1, 1000, 10**6)),
        (native(time="2026-03-02T09:00:00.0000000+01:00"), {}),
        (native(time="2026-03-02 09:00:00"), {"timezone": "Europe/Berlin"}),
        ([native(value="4.5", quality="Good", unit="barg")], {}),
        (native(quality=0), {"good_quality": [0]}),
        (b"\x00\x00\x00\x00\x07" + json.dumps(native()).encode(), {}),
        ({"Timestamp": STAMP, "PT-101": 4.5, "PT-201": None}, {"format": "json"}),
        (
            {"Items": [{"Timestamp": STAMP, "Value": 4.5}]},
            {"format": "pi-web-api", "key": b"PT-101"},
        ),
        (b"# remark\nplant,name=PT-101 value=4.5\n", {"format": "line-protocol"}),
        (
            b"m,kind=PT 101=4.5 1772438400",
            {"format": "line-protocol", "tag_template": "{kind}-{field}"},
        ),
        (
            {"Messages": [{"Timestamp": STAMP, "Status": 0, "Payload": {"PT-101": 4.5}}, {}]},
            {"format": "opcua-json"},
        ),
    ],
)
def test_spellings_of_one_reading(payload, options):
    rows, found = decode(payload, **options)
    assert (rows, found.refusals) == ([(0, TIME, 4.5)], [])


@pytest.mark.parametrize(
    ("payload", "reason", "detail"),
    [
        (native(quality=0), "quality", "good_quality"),
        (native(time="2026-03-02 09:00:00"), "time", "timezone"),
        (native(time=17), "time", "is no time"),
        (native(value="4,5"), "malformed", "decimal point"),
        ({"name": "PT-101"}, "malformed", "no tag"),
        (b"Obj\x01\x04", "unsupported", "Avro"),
        (b"\x08\x80\x01\x12", "unsupported", "Sparkplug"),
        (b"\x00\x00\x00\x00\x07\x0cPT-101", "unsupported", 'format = "avro"'),
        (native(value="4.5 bar"), "malformed", "as a number"),
        (native(value="4_5"), "malformed", "as a number"),
        (native(value=[4.5]), "malformed", "no number"),
        (native(quality={"Code": 0}), "quality", "no word or number"),
        (gzip.compress(b"{}")[:-3], "malformed", "cut short"),
        (gzip.compress(b"{}") + b"and more", "malformed", "damaged"),
        (b"[" * 100_000, "too_deep", "message_depth"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_refusal_says_why_and_spares_the_other_messages(payload, reason, detail):
    rows, found = decode(native(), payload, native())
    assert rows == [(0, TIME, 4.5)] * 2
    assert [(each.reason, detail in each.detail) for each in found.refusals] == [(reason, True)]


def test_the_sending_time_tells_the_two_passes_of_the_repeated_hour_apart():
    for utc in (1_761_438_600_000, 1_761_442_200_000):
        rows, _ = decode(native(time="2025-10-26 02:30"), sent=utc + 900, timezone="Europe/Berlin")
        assert rows == [(0, utc, 4.5)]


VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8) | st.just(STAMP),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)


def mangled(node, data):
    """One part of a parsed message replaced by any JSON."""
    if not (isinstance(node, dict | list) and node) or data.draw(st.integers(0, 4)) == 0:
        return data.draw(VALUES)
    key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
    node[key] = mangled(node[key], data)
    return node


@settings(max_examples=600)
@given(st.sampled_from(FORMATS), st.data())
def test_a_mangled_message_never_spoils_its_neighbour(form, data):
    good = message(form, "PT-101", TIME, 4.5, True)
    odd = message(form, "PT-201", TIME, 1.0, data.draw(st.booleans()))
    if form != "line-protocol" and data.draw(st.booleans()):
        odd = mangled(json.loads(odd), data)
    else:
        at, removed = data.draw(st.integers(0, len(odd))), data.draw(st.integers(0, 9))
        odd = odd[:at] + data.draw(st.binary(max_size=5)) + odd[at + removed :]
    rows, _ = decode(odd, good, **source_table(form))
    assert rows[-1] == (0, TIME, 4.5)
    assert all(0 <= time <= TIME + 2 * 10**9 for _, time, _ in rows)


@pytest.mark.parametrize("name", ["messages.jsonl", "messages-more.jsonl"])
def test_the_messages_that_are_easy_to_misread(name):
    loaded = load_settings(shared("exports", "pipedrift.toml"))
    cases = list(map(json.loads, shared(name).read_text("utf-8").splitlines()))
    assert cases
    for case in cases:
        payload = json.dumps(case["message"]).encode()
        payload = gzip.compress(payload) if case.get("gzip") else payload
        rows, found = decode(payload, key=case.get("key"), settings=loaded, **case["source"])
        if case["right"] == "refused":
            assert (rows, len(found.refusals)) == ([], 1), case["what"]
            continue
        assert not found.refusals, case["what"]
        if case["right"] == "holds":
            (dataset,) = case["message"]["Messages"]
            ((tag, field),) = dataset["Payload"].items()
            right = [{"tag": tag, "time": dataset["Timestamp"], "value": field["Value"]}]
            rows = rows[-1:]
        else:
            right = case["right"]
        assert rows == [
            (
                loaded.tags.index(r["tag"]),
                to_milliseconds(datetime.fromisoformat(r["time"])),
                r["value"],
            )
            for r in right
        ], case["what"]


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("tag", ["PT-101 ", " PT-101\xa0"])
def test_spaces_around_a_tag_do_not_matter(form, tag):
    written = tag.replace(" ", "\\ ") if form == "line-protocol" else tag
    rows, _ = decode(message(form, written, TIME, 4.5, True), **source_table(form))
    assert rows == [(0, TIME, 4.5)]


@pytest.mark.parametrize("form", FORMATS)
def test_any_format_may_be_gzipped(form):
    whole = message(form, "PT-101", TIME, 4.5, True)
    in_two_members = gzip.compress(whole[:9]) + gzip.compress(whole[9:])
    rows, _ = decode(gzip.compress(whole), in_two_members, **source_table(form))
    assert rows == [(0, TIME, 4.5)] * 2


def test_unpacking_stops_at_the_limit():
    bomb = gzip.compress(b" " * 10**7) * 50
    tracemalloc.start()
    _, found = decode(bomb)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert refusal(found).startswith("too_large: it unpacks to more than limits.unpacked_message")
    assert peak < 5 * 10**7


@pytest.mark.parametrize(
    ("payload", "key", "value"),
    [
        (b"4.5", "PT-101", 4.5),
        (b" -4.5e1\r\n", "PT-101 ", -45.0),
        (b'"4.5"', '"PT-101"', 4.5),
        (b"null", "PT-101", None),
        (b"NaN", "PT-101", None),
        (b"Comm Fail", "PT-101", None),
    ],
)
def test_a_bare_value_has_its_key_as_tag_and_its_records_time(payload, key, value):
    rows, found = decode(payload, key=key, sent=TIME + 7, format="value")
    assert (rows, found.refusals) == ([(0, TIME + 7, value)], [])


@pytest.mark.parametrize(
    ("payload", "key", "sent", "said"),
    [
        (b"4.5", None, TIME, "missing_field: no key"),
        (b"4.5", "PT-101", -1, "time: "),
        (b"4,5", "PT-101", TIME, "malformed: write"),
        (b'{"v": 4.5}', "PT-101", TIME, "malformed: expected a bare number"),
        (b"@\x12\0\0\0\0\0\0", "PT-101", TIME, "malformed: expected a number written as text"),
    ],
)
def test_a_bare_value_is_not_guessed(payload, key, sent, said):
    found = decoder(format="value").decode([record(payload, key, sent)], NOW)
    assert (rows_of(found), refusal(found)[: len(said)]) == ([], said)


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ({"format": "sparkplugb"}, "did you mean 'sparkplug'"),
        ({"format": "avro"}, "needs schema_registry"),
        ({"quality_path": "q"}, 'quality_path belongs to format = "json" or "avro"'),
        ({"options": {"a": 1}}, "belongs to a plugin"),
        ({"format": "avro", "schema_registry": "registry:8081"}, "must be an address"),
        ({"format": "avro", "schema_registry": {"url": "http://r", "username": "u"}}, "both"),
    ],
)
def test_a_source_that_makes_no_sense_is_an_error(source, said):
    tables = {"section": [Line().section_table()], "kafka": {"source": [{"topic": "t"} | source]}}
    with pytest.raises(ConfigError, match=said):
        load_settings(tables)
