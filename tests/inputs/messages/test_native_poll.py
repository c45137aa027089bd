"""The fast path for native messages, held to the plain one."""

import json
import random

import pytest

from pipedrift.inputs.messages import native_poll
from pipedrift.notation.times import rfc3339
from tests.support.decoding import NOW, STAMP, TIME, decoder, native, record, rows_of, settings_with

TAGS = ['Ц-1 {"a": [1]}', "back\\slash\t}\n{", "😀", "7", "TT-101"]
USUAL = {
    "tag": [*TAGS, "other", "TT-101 ", "\u00a07"],
    "value": [4.5, -0.0, 7, 1e308, 2**63 + 1, 10**30, None],
}
ODD = {
    "tag": [7, None, "", ["7"], "\ud800"],
    "time": [
        *(STAMP.lower(), f" {STAMP}", "2026-03-02 09:00:00", "2025-10-26T02:30:00", "20260302"),
        *("1969-12-31T23:59:59.9995Z", "9999-12-31T23:59:59Z", "0001-01-01T00:00:00+01:00"),
        *("2026-02-30T08:00:00Z", "2026-03-02ß08:00:00Z", "2026-W10-1T08:00+00:00:00.5", str(TIME)),
        *(
            TIME,
            TIME * 1000,
            202603020800,
            638969904000000000,
            17,
            0,
            -1,
            True,
            None,
            1e308,
            10**400,
            NOW + 10**6,
            STAMP,
        ),
    ],
    "value": ["4.5", "4,5", "Comm Fail", True, [4.5], {"a": 1}, float("nan"), 10**400],
    "quality": ["good", "BAD", "", " ok", 0, 1, 192, 192.0, 2**70, True, False, None, ["good"]],
    "unit": ["bar", "psi", "degC", "", 0, None, "furlong"],
    "ts": [STAMP, TIME - 10**6],
    "host": ["gw", "Bad", "psi", 1.5, None, [[[1]]], {"tag": "7"}, 10**400],
    "Quality": ["bad"],
    "status": ["bad", 0],
    "site": ["north", "south"],
    "tz": ["+02:00"],
    'a"\\': [1],
}
CLOCKS = [
    lambda rng: STAMP,
    lambda rng: rfc3339(TIME + rng.randrange(10**6)),
    lambda rng: f"2026-03-02T09:00:00.{rng.choice(['0009995', '999999999', '001'])}+01:00",
    lambda rng: f"2026-03-02T08:00:{rng.randrange(60):02}.{rng.randrange(10**9):09}Z",
    lambda rng: TIME / 1000 + rng.randrange(10**6) / 2000,
    lambda rng: TIME * 10**6 + rng.randrange(10**12),
]


def random_poll(rng):
    clock, oddness = rng.choice(CLOCKS), rng.choice([0, 0.01, 0.05, 0.3])

    def reading():
        fields = {key: rng.choice(each) for key, each in USUAL.items()} | {"time": clock(rng)}
        while rng.random() < oddness:
            key = rng.choice(list(ODD))
            fields[key] = rng.choice(ODD[key])
        if rng.random() < oddness / 4:
            del fields[rng.choice(list(fields))]
        return fields

    def text():
        body = [reading() for _ in range(rng.randrange(3))] if rng.random() < 0.1 else reading()
        written = json.dumps(body, ensure_ascii=rng.random() < 0.5, indent=rng.choice([None, 1]))
        return written.encode(errors="surrogatepass")

    payloads = []
    for _ in range(rng.choice([1, 3, 90])):
        one, other = text(), text()
        at = rng.choice([rng.randrange(len(one)), one.find(b",") + 1])
        damaged = [
            [one[:at], one[at:]],  # halves that would join, beside a pair that evens the count
            [one[:at], one[at:], one + rng.choice([b"", b"\n", b","]) + other],
            [b"[" + one, other + b"]", one + b"\n" + other],
            [one[:at] + rng.randbytes(1) + one[at + 1 :]],
            [one[:-1] + b',"value":1,"tag":"7"}'],
            [rng.choice([b" ", b"\xef\xbb\xbf", b"\0\0\0\0\1"]) + one],
            [one + rng.choice([b"\n", b"\r\n", b" ", b"\0", b"\n\n\n"])],
            [rng.choice([None, b"", b"\n", b"null", b"[]", b"{}", b"[" * 50 + b"]" * 50])],
        ]
        payloads += rng.choice(damaged) if rng.random() < oddness else [one]
    return payloads


def outcome(found):
    refusals = [(each.message.offset, each.reason, each.detail) for each in found.refusals]
    return rows_of(found), sorted(found.unknown_tags), refusals, found.unknown_fields


@pytest.mark.parametrize(
    ("source", "limits"),
    [
        ({}, {}),
        ({"timezone": "Europe/Berlin", "good_quality": [0, "good"]}, {"message_bytes": 120}),
        ({"time_unit": "s", "ignore_fields": ["site", "status"]}, {"message_depth": 2}),
        ({"ignore_fields": ["unit"]}, {"message_depth": 1}),
    ],
)
def test_a_poll_gives_what_its_messages_give_one_by_one(source, limits, monkeypatch):
    monkeypatch.setattr(native_poll, "_SLICE", 40)
    loaded, rng = settings_with(*TAGS, limits=limits), random.Random(17)
    fast, plain = decoder(loaded, **source), decoder(loaded, **source)
    read = 0
    for _ in range(300):
        messages = [record(each, offset=n) for n, each in enumerate(random_poll(rng))]
        expected = outcome(plain.decode_each(messages, NOW))
        assert outcome(fast.decode(messages, NOW)) == expected
        read += len(expected[0])
    assert read > 1000


class Watched(list):
    def __getitem__(self, place):
        self.looked_at = [*getattr(self, "looked_at", ()), place]
        return super().__getitem__(place)


@pytest.mark.parametrize("more", [{}, {"host": "gw", "quality": 192, "unit": "furlong"}])
def test_any_tag_text_stays_on_the_fast_path_and_an_odd_message_costs_only_itself(more):
    usual = [native(tag=tag, **more) for tag in TAGS]
    messages = Watched(map(record, [*usual, b"{", usual, native(tag="7", time="soon")]))
    values = [each.value for each in messages]
    found = decoder(settings_with(*TAGS)).decode(messages, NOW, values=values)
    assert rows_of(found) == [(tag, TIME, 4.5) for tag in range(5)] * 2
    assert messages.looked_at == [5, 7]
