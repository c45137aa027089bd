"""Faults for a `Relay`: what Apache Kafka or a managed service answers, and no test broker."""

from kafka.protocol.admin import CreateTopicsRequest, CreateTopicsResponse
from kafka.protocol.consumer import (
    FetchRequest,
    HeartbeatRequest,
    ListOffsetsRequest,
    OffsetCommitRequest,
    SyncGroupRequest,
)
from kafka.protocol.metadata import FindCoordinatorRequest, MetadataRequest
from kafka.protocol.producer import ProduceRequest, ProduceResponse

UNKNOWN_TOPIC, MESSAGE_TOO_LARGE, NO_COORDINATOR = 3, 10, 15
DENIED, POLICY_VIOLATION, FENCED = 29, 44, 82


def refused_writes(code, is_refused=lambda batch: True):
    """The broker never sees a request with such a batch."""

    def produce(request, _):
        if not any(is_refused(p.records) for t in request.topic_data for p in t.partition_data):
            return None
        topic = ProduceResponse.TopicProduceResponse
        partition = topic.PartitionProduceResponse
        return ProduceResponse(
            responses=[
                topic(
                    name=each.name,
                    topic_id=each.topic_id,
                    partition_responses=[
                        partition(index=p.index, error_code=code) for p in each.partition_data
                    ],
                )
                for each in request.topic_data
            ]
        )

    return {ProduceRequest: produce}


def denied_reads(topic):
    """Every fetch is denied. This topic has no ACL left, so it is not even described."""

    def fetch(_, forward):
        for each in (response := forward()).responses:
            for partition in each.partitions:
                partition.error_code, partition.records = DENIED, b""
        return response

    return {FetchRequest: fetch} | hidden_topic(topic, DENIED)


def hidden_topic(hidden, code):
    def metadata(_, forward):
        for topic in (response := forward()).topics:
            if topic.name == hidden:
                topic.error_code, topic.partitions = code, []
        return response

    def offsets(_, forward):
        for topic in (response := forward()).topics:
            for partition in topic.partitions if topic.name == hidden else ():
                partition.error_code = code
        return response

    return {MetadataRequest: metadata, ListOffsetsRequest: offsets}


def fenced_members():
    """Those that are in their groups now. A member that joins later is let be."""
    generations = {}

    def is_fenced(request, member):
        return generations.setdefault(request.group_id, member) == member

    def heartbeat(request, forward):
        response = forward()
        if is_fenced(request, request.member_id):
            response.error_code = FENCED
        return response

    def commit(request, forward):
        for topic in (response := forward()).topics:
            for partition in topic.partitions if is_fenced(request, request.member_id) else ():
                partition.error_code = FENCED
        return response

    return {HeartbeatRequest: heartbeat, OffsetCommitRequest: commit}


def static_assignments():
    """A lone static member that comes back gets what it had, whatever it asks for (KAFKA-12759)."""
    first = {}

    def sync(request, forward):
        response = forward()
        if request.group_instance_id and not response.error_code:
            member = request.group_id, request.group_instance_id
            response.assignment = first.setdefault(member, bytes(response.assignment))
        return response

    return {SyncGroupRequest: sync}


def new_cluster(times):
    """The first look-ups of a group's coordinator fail."""
    failures = iter(range(times))

    def find(_, forward):
        if next(failures, None) is None:
            return None
        response = forward()
        for each in (response, *(response.coordinators or ())):
            each.error_code = NO_COORDINATOR
        return response

    return {FindCoordinatorRequest: find}


def refused_settings(*names):
    def create(request, _):
        (topic,) = request.topics
        if not any(each.name in names for each in topic.configs):
            return None
        result = CreateTopicsResponse.CreatableTopicResult
        return CreateTopicsResponse(topics=[result(name=topic.name, error_code=POLICY_VIOLATION)])

    return {CreateTopicsRequest: create}
