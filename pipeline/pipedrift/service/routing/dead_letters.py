"""Dead letters, to be looked at, sent again, or saved as a file that `replay` reads."""

import csv
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import msgspec

from pipedrift.clients.health import Health
from pipedrift.config.settings import Settings
from pipedrift.engine.readings import Readings
from pipedrift.notation.text import counted
from pipedrift.service.kafka import Admin, Producer, Reader
from pipedrift.service.publishing import native_messages
from pipedrift.service.topics import Topics, topic_name

LATE, REJECTED_POINT = "late", "rejected_point"
_OUTAGE_SECONDS = 30.0
_FLUSH_MESSAGES = 2000
_READING_BYTES = 100  # in a native message, without its tag


@dataclass(frozen=True)
class DeadLetter:
    offset: int
    key: bytes | None
    value: bytes
    headers: dict[str, str]

    @property
    def reason(self) -> str:
        return self.headers.get("reason", "unknown")

    @property
    def is_whole(self) -> bool:
        return self.headers.get("size") == str(len(self.value))


def send_late_readings(
    topics: Topics, producer: Producer, tags: Sequence[str], readings: Readings
) -> None:
    """Keep readings that came after their window had closed, as native messages."""
    longest = max(len(msgspec.json.encode(tags[tag])) for tag in set(readings.tag.tolist()))
    per_letter = max(topics.letter_bytes // (longest + _READING_BYTES), 1)
    detail = "their windows had closed; see kafka.backfill_wait"
    for value in native_messages(tags, readings, per_letter):
        topics.send_dead_letter(producer, value, None, reason=LATE, detail=detail)


def read_letters(settings: Settings, start: int, reasons: Collection[str]) -> Iterator[DeadLetter]:
    """From an offset to the present end. No reasons means all."""
    topic = topic_name(settings, "dead-letters")
    with closing(Admin(settings.kafka)) as admin:
        if not admin.partition_counts([topic]):
            return
    with closing(Reader(settings.kafka)) as reader:
        for message in reader.read((topic, 0), start):
            headers = {k: (v or b"").decode(errors="replace") for k, v in message.headers}
            letter = DeadLetter(message.offset, message.key, message.value or b"", headers)
            if not reasons or letter.reason in reasons:
                yield letter


def summary(letters: Iterable[DeadLetter]) -> Iterator[str]:
    """A line for each reason, with its newest example."""
    counts: Counter[str] = Counter()
    newest: dict[str, DeadLetter] = {}
    for letter in letters:
        counts[letter.reason] += 1
        newest[letter.reason] = letter
    yield f"{counted(counts.total(), 'dead letter')}{':' if counts else '.'}"
    for reason, count in counts.most_common():
        letter = newest[reason]
        line = f"{count:>9,}  {reason}, last at offset {letter.offset}: "
        line += letter.headers.get("detail", "")
        yield "".join(c if c.isprintable() else " " for c in line)


def save_late_readings(letters: Iterable[DeadLetter], path: Path) -> int:
    """Write them as a table of time, tag, value and quality. Returns how many there were."""
    count = 0
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(("time", "tag", "value", "quality"))
        for letter in letters:
            if letter.reason == LATE:
                rows = msgspec.json.decode(letter.value)
                for row in rows if isinstance(rows, list) else [rows]:
                    quality = row.get("quality", "good")
                    table.writerow((row["time"], row["tag"], row["value"], quality))
                    count += 1
    return count


def resend(settings: Settings, letters: Iterable[DeadLetter]) -> Iterator[str]:
    """Send messages back to their source topics, and points to InfluxDB. Says what it did."""
    from pipedrift.clients.influx import Influx

    sources, health = {source.topic for source in settings.kafka.source}, Health(_OUTAGE_SECONDS)
    left: Counter[str] = Counter()
    points: list[str] = []
    sent, last = 0, None
    with ExitStack() as stack:
        producer = stack.enter_context(closing(Producer(settings.kafka, health, "resend")))
        for letter in letters:
            last = letter.offset
            if not letter.is_whole:
                left["cut short"] += 1
            elif letter.reason == REJECTED_POINT:
                points += letter.value.decode().split("\n")
            elif (topic := letter.headers.get("topic", "")) in sources:
                timestamp = max(int(letter.headers.get("timestamp", 0)), 0) or None
                producer.send(topic, letter.value, letter.key, timestamp=timestamp)
                sent += 1
                if sent % _FLUSH_MESSAGES == 0:
                    producer.flush()
            else:
                left["late; use --out" if letter.reason == LATE else "of no source"] += 1
        producer.flush()
        yield f"Sent {counted(sent, 'message')} back to the sources."
        if points:
            influx = stack.enter_context(closing(Influx(settings.influxdb)))
            refused = len(influx.write(points))
            yield f"Wrote {counted(len(points) - refused, 'point')}; InfluxDB refused {refused:,}."
    for why, count in left.items():
        yield f"Left {counted(count, 'letter')}: {why}."
    if last is not None:
        yield f"To skip these next time, add --from-offset {last + 1}."
