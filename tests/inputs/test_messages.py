import json
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipedrift import load_settings
from pipedrift.config.source import Source
from pipedrift.inputs.messages import Decoder
from pipedrift.offline.simulation.line import Line
from tests.support.messages import FORMATS, message, source_table

SETTINGS = load_settings({"section": [Line().section_table()]})
TIME, STAMP = 1_772_438_400_000, "2026-03-02T08:00:00Z"


def decode(*payloads, key=None, sent=TIME, **source):
    encoded = (p if isinstance(p, bytes) else json.dumps(p).encode() for p in payloads)
    messages = [SimpleNamespace(value=each, key=key, timestamp=sent) for each in encoded]
    found = Decoder(SETTINGS, Source(**{"topic": "t"} | source)).decode(messages, TIME + 10**9)
    r = found.readings
    values = np.where(r.good & np.isfinite(r.value), r.value, None).tolist()
    return list(zip(r.tag.tolist(), r.time.tolist(), values, strict=True)), found


def native(**changes):
    return {"tag": "PT-101", "time": STAMP, "value": 4.5} | changes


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


@settings(max_examples=2000)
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


@settings(max_examples=300)
@given(
    st.lists(
        st.builds(
            native,
            time=st.sampled_from([STAMP, TIME, TIME / 1000 + 0.25]),
            value=VALUES,
            quality=st.sampled_from(["good", "bad", "Uncertain"]),
        ),
        min_size=1,
        max_size=4,
    )
)
def test_the_fast_path_agrees_with_the_general_one(readings):
    assert decode(*readings)[0] == decode(*readings, b"not JSON")[0]
