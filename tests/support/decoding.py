"""Messages through a decoder, with the readings as plain tuples."""

import json
from types import SimpleNamespace

import numpy as np

from pipedrift import load_settings
from pipedrift.config.connections.source import Source
from pipedrift.inputs.messages import Decoder
from pipedrift.offline.simulation.line import Line

SETTINGS = load_settings({"section": [Line().section_table()]})
TIME, STAMP = 1_772_438_400_000, "2026-03-02T08:00:00Z"
NOW = TIME + 10**9


def settings_with(*tags, **tables):
    """The usual section, with its first sensors under other tags."""
    table = Line().section_table()
    for sensor, tag in zip(table["sensors"].values(), tags, strict=False):
        sensor["tag"] = tag
    return load_settings({"section": [table], **tables})


def decoder(settings=SETTINGS, log=None, **source):
    return Decoder(settings, Source(**{"topic": "t"} | source), log)


def record(payload, key=None, sent=TIME, offset=0):
    value = payload if isinstance(payload, bytes | None) else json.dumps(payload).encode()
    key = key.encode() if isinstance(key, str) else key
    return SimpleNamespace(value=value, key=key, timestamp=sent, offset=offset)


def rows_of(found):
    """(tag's number, time, value), where None is a bad value."""
    r = found.readings
    values = np.where(r.good & np.isfinite(r.value), r.value, None).tolist()
    return list(zip(r.tag.tolist(), r.time.tolist(), values, strict=True))


def decode(*payloads, key=None, sent=TIME, **source):
    messages = [record(each, key, sent, offset) for offset, each in enumerate(payloads)]
    found = decoder(**source).decode(messages, NOW)
    return rows_of(found), found


def refusal(found):
    """The only one, as `reason: detail`."""
    (only,) = found.refusals
    return f"{only.reason}: {only.detail}"


def native(**changes):
    return {"tag": "PT-101", "time": STAMP, "value": 4.5} | changes
