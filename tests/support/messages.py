"""One reading in each gateway's format. A bad one carries a number, as real ones often do."""

import json

from pipedrift.notation.times import rfc3339


def _native(tag, time, value, good):
    return {"tag": tag, "time": rfc3339(time), "value": value, "quality": "good" if good else "bad"}


def _status(good):
    return "The operation succeeded. StatusGood (0x0)" if good else "No link (0x80310000)"


def _line(tag, time, value, good):
    return f'opcua,host=gw,id=ns\\=2;s\\={tag} {tag}={value},Quality="{_status(good)}" {time}000000'


def _telegraf(tag, time, value, good):
    fields = {tag: value, "Quality": _status(good)}
    return {"metrics": [{"name": "opcua", "tags": {}, "fields": fields, "timestamp": time // 1000}]}


def _kepware(tag, time, value, good):
    return {
        "timestamp": time + 9250,
        "values": [{"id": tag, "v": str(value), "q": good, "t": time}],
    }


def _opcua(tag, time, value, good):
    field = {"Value": {"Type": 11, "Body": value}, "SourceTimestamp": rfc3339(time)}
    field |= {} if good else {"StatusCode": {"Code": 0x808C0000}}
    dataset = {"Timestamp": rfc3339(time + 9250), "Payload": {tag: field}}
    return {"MessageType": "ua-data", "Messages": [dataset]}


def _pi(tag, time, value, good):
    value = value if good else {"Name": "Shutdown", "Value": 254, "IsSystem": True}
    return {"Name": tag, "Items": [{"Timestamp": rfc3339(time), "Value": value, "Good": good}]}


def _site(tag, time, value, good):
    return {"head": {"at": time}, "data": [{"p": tag, "v": value, "q": 192 * good}]}


_WRITERS = {
    "native": _native,
    "line-protocol": _line,
    "telegraf-json": _telegraf,
    "kepware": _kepware,
    "opcua-json": _opcua,
    "pi-web-api": _pi,
    "json": _site,
}
FORMATS = tuple(_WRITERS)


def source_table(form, topic="readings"):
    paths = {"records_path": "data", "time_path": "head.at", "tag_path": "p", "value_path": "v"}
    paths |= {"quality_path": "q", "good_quality": [192]}
    return {"topic": topic, "format": form} | (paths if form == "json" else {})


def message(form, *reading):
    written = _WRITERS[form](*reading)
    return (written if isinstance(written, str) else json.dumps(written)).encode()
