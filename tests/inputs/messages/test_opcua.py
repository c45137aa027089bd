import pytest

from pipedrift.notation.times import rfc3339
from tests.support.decoding import STAMP, TIME, decode, refusal, settings_with

NO_LINK, UNCERTAIN, MINUTE = 0x80310000, 0x40900000, 60_000


def read(*messages, **source):
    return decode(*messages, format="opcua-json", **source)


def data_value(value=4.5, time=TIME, **more):
    return {"Value": value, "SourceTimestamp": rfc3339(time)} | more


def network(payload, sent=TIME, **header):
    data_set = {"Timestamp": rfc3339(sent), "Payload": payload} | header
    return {"MessageType": "ua-data", "Messages": [data_set]}


@pytest.mark.parametrize(
    "message",
    [
        network({"PT-101": {"UaType": 11, "Value": 4.5}}),
        network({"PT-101": data_value({"Type": "Double", "Body": 4.5}, StatusCode={})}),
        network({"ns=2;s=PT-101": data_value()}),
        network({"http://plant/#s=PT%2D101": data_value()}),
        network({"PT-101": data_value(), "EndpointUrl": "opc.tcp://plc"})["Messages"],
        {"timestamp": STAMP, "messageType": "ua-deltaframe", "payload": {"PT-101": 4.5}},
        {"MessageType": "ua-data", "Messages": {"PT-101": data_value()}},
        {"MessageType": "ua-data", "Timestamp": STAMP, "Messages": [{"PT-101": 4.5}]},
        [{"PT-101": data_value()}, {"MessageType": "ua-metadata", "MetaData": {}}],
        {"NodeId": "nsu=urn:plant;s=PT-101", "Value": data_value()},
        {"NodeId": {"Id": "PT-101", "IdType": 1}, "Value": data_value()},
        [{"NodeId": "ns=2;i=7", "DisplayName": "PT-101 ", "Value": data_value()}],
        {"NodeId": "ns=2;s=PT-101", "DisplayName": "Pressure"} | data_value(),
        {"NodeId": "ns=2;s=PT-101", "Timestamp": STAMP, "Value": {"Type": 11, "Body": 4.5}},
    ],
)
def test_every_mode_gives_the_reading(message):
    rows, found = read(message)
    assert (rows, found.refusals) == ([(0, TIME, 4.5)], [])


BAD_FIELDS = [
    {"Type": 19, "Body": NO_LINK},
    {"Type": "StatusCode", "Body": {"Code": NO_LINK}},
    {"UaType": 19, "Value": {"Code": NO_LINK, "Symbol": "BadNoCommunication"}},
    {"Code": NO_LINK, "Symbol": "BadNoCommunication"},
    data_value({"Type": 19, "Body": NO_LINK}),
    data_value(StatusCode={"Symbol": "UncertainLastUsableValue"}),
    data_value(Status=UNCERTAIN),
]


@pytest.mark.parametrize("field", BAD_FIELDS)
@pytest.mark.parametrize("of_the_set", [0, NO_LINK >> 16, {"Code": NO_LINK}])
def test_a_bad_field_spoils_only_itself(field, of_the_set):
    rows, _ = read(network({"PT-101": field, "PT-201": data_value()}, Status=of_the_set))
    assert rows == [(0, TIME, None), (1, TIME, 4.5)]


@pytest.mark.parametrize("field", BAD_FIELDS)
def test_a_bad_sample(field):
    assert read({"NodeId": "s=PT-101", "Timestamp": STAMP, "Value": field})[0] == [(0, TIME, None)]


@pytest.mark.parametrize("status", [UNCERTAIN >> 16, NO_LINK, {"Symbol": "Bad"}, "Uncertain"])
def test_a_status_that_no_field_explains_spoils_the_set(status):
    rows, _ = read(network({"PT-101": 4.5, "PT-201": 1.0}, Status=status))
    assert rows == [(0, TIME, None), (1, TIME, None)]


def minutes_read(*beats, **source):
    """Each beat is a value, its own time and its message's, in minutes."""
    messages = (
        network(
            {"PT-101": data_value(value, TIME + round(own * MINUTE))}, TIME + round(sent * MINUTE)
        )
        for value, own, sent in beats
    )
    return [((time - TIME) / MINUTE, value) for _, time, value in read(*messages, **source)[0]]


def test_heartbeats_renew_the_hold():
    beats = (1.0, 0, 0.1), (1.0, 0, 0.5), (1.0, 0, 90), (2.0, 95, 95.1)
    assert minutes_read(*beats) == [(0, 1), (0.5, 1), (90, 1), (95, 2)]
    assert minutes_read(*beats[2:]) == [(0, 1), (90, 1), (95, 2)]
    assert minutes_read(*beats, heartbeats=False) == [(0, 1), (0, 1), (0, 1), (95, 2)]


def test_delayed_or_redelivered_values_are_no_heartbeats():
    beats = (1.0, 0, 0.1), (1.0, 0, 0.1), (2.0, 1, 90), (3.0, 2, 90)
    assert minutes_read(*beats) == [(0, 1), (0, 1), (1, 2), (2, 3)]
    queued = [network({"PT-101": data_value(n, TIME + n)}, TIME + 90 * MINUTE) for n in (1, 2)]
    assert read(queued)[0] == [(0, TIME + 1, 1), (0, TIME + 2, 2)]


def test_a_heartbeat_does_not_undo_a_change_that_it_overtook():
    assert max(minutes_read((1.0, 0, 0), (1.0, 0, 10), (2.0, 9.99, 10.01)))[1] == 2


def test_two_nodes_of_one_name_are_told_apart_or_refused():
    nodes = "ns=2;i=1", "ns=2;i=2"
    samples = [{"NodeId": n, "DisplayName": "PT-101", "Value": data_value()} for n in nodes]
    rows, found = read(samples)
    assert (rows, refusal(found)[:9]) == ([], "ambiguous")
    assert [row[0] for row in read(samples, settings=settings_with(*nodes))[0]] == [0, 1]

    sets = [network({"PT-101": 4.5}, DataSetWriterName=name) for name in "ab"]
    assert read(sets)[0] == []
    named = {"settings": settings_with("b/PT-101"), "tag_template": "{DataSetWriterName}/{field}"}
    assert read(sets, **named)[0] == [(0, TIME, 4.5)]


@pytest.mark.parametrize("message", [{"tag": "PT-101", "value": 4.5}, {"PT-101": 4.5}, [7]])
def test_other_json_is_refused(message):
    rows, found = read(message)
    assert (rows, len(found.refusals)) == ([], 1)
