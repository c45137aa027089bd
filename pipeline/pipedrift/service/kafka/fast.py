"""A group member and a producer on confluent-kafka, which `pipedrift[fast]` installs."""

import threading
import time
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any

import confluent_kafka as confluent
from confluent_kafka import KafkaError, KafkaException, TopicPartition

from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.service.kafka.diagnosis import unanswered
from pipedrift.service.kafka.fast_connection import connect, explained, explanation
from pipedrift.service.kafka.interface import (
    FETCH_BYTES,
    TIMEOUT_MS,
    Assignment,
    Batch,
    Message,
    Outgoing,
    Partition,
    Receipt,
    heartbeat_ms,
)
from pipedrift.service.kafka.reader import Reader
from pipedrift.service.kafka.refusals import GROUP_MOVED_ON, Refused

_Record: Any = confluent.Message
_TIMEOUT_SECONDS = TIMEOUT_MS / 1000
_REST_SECONDS = 0.25  # between two looks at the ends of partitions that have nothing new


class FastGroupClient:
    """A `GroupClient`. It keeps the positions itself, as the library loses a seek to a pause."""

    def __init__(self, settings: KafkaSettings, group: str, topics: Sequence[str]) -> None:
        self._settings, self._one_topic = settings, len(topics) == 1
        self.assignment = Assignment()
        self._positions: dict[Partition, int] = {}
        self._wanted: set[Partition] = set()
        self._fetching: set[Partition] = set()
        self._error: Any = None
        self._next_look = 0.0
        self._reader = Reader(settings, committed=True)
        session_ms = round(settings.session_timeout * 1000)
        options = {
            "group.id": group,
            "session.timeout.ms": session_ms,
            "heartbeat.interval.ms": heartbeat_ms(session_ms),
            "partition.assignment.strategy": "range",
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            "enable.partition.eof": True,  # gives the position after a transaction's marker
            "auto.offset.reset": "earliest",
            "isolation.level": "read_committed",
            "check.crcs": True,
            "max.partition.fetch.bytes": FETCH_BYTES,
            "fetch.max.bytes": 16 * FETCH_BYTES,
            "fetch.wait.max.ms": 100,
            "fetch.queue.backoff.ms": 20,  # by default a full queue stops fetching for a second
        }
        if settings.instance_id:
            options["group.instance.id"] = settings.instance_id
        self._client = connect(confluent.Consumer, settings, options)
        with explained(settings):
            self._client.subscribe(list(topics), self._on_assign, self._on_revoke, self._on_revoke)

    def _on_assign(self, client: Any, assigned: list[Any]) -> None:
        places = [(each.topic, each.partition) for each in assigned]
        # Only a partition that was given an offset can be sought at once. It must be a plain one:
        # the library looks up any other, and a slow answer would override the seek.
        client.assign([TopicPartition(*place, 0) for place in places])
        client.pause(assigned)
        self.assignment.assign(places)

    def _on_revoke(self, *_: Any) -> None:
        self._wanted, self._fetching = set(), set()
        self.assignment.revoke()

    def poll(self, seconds: float, most: int) -> dict[Partition, Batch]:
        if self._error:
            error, self._error = self._error, None
            raise explanation(error, self._settings)
        is_resting = self._wanted and not self._fetching
        if is_resting and time.monotonic() >= self._next_look and self._has_news():
            self._fetch(self._wanted)
        with explained(self._settings):
            records = self._client.consume(most, seconds)
        # The library would spin on a broker that answers empty fetches at once.
        if not records and self._fetching and not self._has_news():
            self._fetch(set())
        return self._batches(records)

    def _has_news(self) -> bool:
        ends = self._reader.ends(self._wanted)
        self._next_look = time.monotonic() + _REST_SECONDS
        return any(ends[each] != self._positions[each] for each in self._wanted)

    def _fetch(self, partitions: set[Partition]) -> None:
        with explained(self._settings):
            self._client.pause([TopicPartition(*each) for each in self._fetching - partitions])
            self._fetching &= partitions
            for each in partitions - self._fetching:
                self._client.seek(TopicPartition(*each, self._positions[each]))
                self._client.resume([TopicPartition(*each)])
                self._fetching.add(each)

    def _batches(self, records: list[Any]) -> dict[Partition, Batch]:
        """Each pass over the records runs in C."""
        ends = {}
        if events := list(filter(_Record.error, records)):
            for event in events:
                if event.error().code() == KafkaError._PARTITION_EOF:
                    ends[_place(event)] = event.offset()
                else:
                    self._error = event.error()
                records.remove(event)
        found: defaultdict[Partition, list[Any]] = defaultdict(list)
        for _, of_topic in (
            [(None, records)] if self._one_topic else groupby(records, _Record.topic)
        ):
            for _, group in groupby(of_topic, _Record.partition):
                run = list(group)
                found[_place(run[0])] += run
        for partition, run in found.items():
            ends[partition] = max(ends.get(partition, 0), run[-1].offset() + 1)
        self._positions |= ends
        return {p: Batch(run, list(map(_Record.value, run)), _message) for p, run in found.items()}

    def position(self, partition: Partition) -> int:
        return self._positions[partition]

    def seek(self, partition: Partition, offset: int) -> None:
        self._positions[partition] = offset
        if partition in self._fetching:
            with explained(self._settings):
                self._client.seek(TopicPartition(*partition, offset))

    def read_only(self, partitions: Collection[Partition]) -> None:
        self._wanted = set(partitions)
        if self._fetching and self._fetching != self._wanted:
            self._fetch(self._wanted)

    def committed(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        with explained(self._settings):
            asked = [TopicPartition(*each) for each in partitions]
            found = self._client.committed(asked, _TIMEOUT_SECONDS)
            for each in found:
                if each.error:
                    raise KafkaException(each.error)
        return {(each.topic, each.partition): each.offset for each in found if each.offset >= 0}

    def commit(self, offsets: Mapping[Partition, int]) -> bool:
        commits = [TopicPartition(*partition, at) for partition, at in offsets.items()]
        try:
            self._client.commit(offsets=commits, asynchronous=False)
        except KafkaException as error:
            if error.args[0].code() in (*GROUP_MOVED_ON, KafkaError._ASSIGNMENT_LOST):
                return False
            raise explanation(error.args[0], self._settings) from None
        return True

    def close(self) -> None:
        def leave() -> None:
            with suppress(KafkaException, RuntimeError):  # the latter if it is closed already
                self._client.close()

        # The library waits out the session for a broker that is down.
        leaving = threading.Thread(target=leave, name="leave", daemon=True)
        leaving.start()
        leaving.join(_TIMEOUT_SECONDS)
        self._reader.close()


class FastSender:
    """A `Sender`."""

    def __init__(self, settings: KafkaSettings, batch_bytes: int) -> None:
        self._settings = settings
        self._reports: list[list[Any]] = []  # in the order of sending; each is filled on delivery
        options = {
            "acks": "all",
            "enable.idempotence": False,
            "max.in.flight.requests.per.connection": 1,
            "delivery.timeout.ms": 0,
            "linger.ms": 20,
            "batch.size": batch_bytes,
            "partitioner": "murmur2_random",  # as the Java client and kafka-python
            "sticky.partitioning.linger.ms": 0,
            "message.max.bytes": 2**20,
            "queue.buffering.max.messages": 0,  # callers flush; only the bytes are limited
        }
        self._client = connect(confluent.Producer, settings, options)

    def send(self, message: Outgoing) -> None:
        topic, partition, key, value, headers, timestamp = message
        report: list[Any] = []
        try:
            self._client.produce(
                topic,
                value,
                key,
                -1 if partition is None else partition,
                on_delivery=lambda error, sent: report.extend((error, sent.offset())),
                timestamp=timestamp or 0,
                headers=headers,
            )
        except KafkaException as error:
            if not isinstance(reason := explanation(error.args[0], self._settings), Refused):
                raise reason from None
            report.extend((error.args[0], None))
        except BufferError:
            self._client.flush(_TIMEOUT_SECONDS)
            raise unanswered(self._settings) from None
        self._reports.append(report)

    def flush(self) -> list[Receipt]:
        if self._reports and self._client.flush(_TIMEOUT_SECONDS):
            raise unanswered(self._settings)
        reports, self._reports = self._reports, []
        return [explanation(error, self._settings) if error else at for error, at in reports]

    def close(self) -> None:
        self._client.purge(blocking=False)
        self._client.flush(0)


def _place(record: Any) -> Partition:
    return record.topic(), record.partition()


def _message(record: Any) -> Message:
    return Message(
        record.offset(), record.timestamp()[1], record.key(), record.value(), record.headers() or ()
    )
