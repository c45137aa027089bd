"""Send readings to a source topic as native messages."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import chain

import msgspec
import numpy as np

from pipedrift.clients.health import Health
from pipedrift.config.settings import Settings
from pipedrift.engine.readings import Readings
from pipedrift.errors import ConfigError
from pipedrift.offline.summary import Tally
from pipedrift.service.kafka import Admin, Producer

_OUTAGE_SECONDS = 30.0
# Partitions drift apart by no more than this many messages, which the service has to buffer.
_FLUSH_MESSAGES = 2000


def native_messages(tags: Sequence[str], readings: Readings, per_message: int) -> Iterator[bytes]:
    readings = readings[np.argsort(readings.time, kind="stable")]
    unit = "ms" if (readings.time % 1000).any() else "s"
    times = np.datetime_as_string(readings.time.astype("datetime64[ms]"), unit, "UTC")  # type: ignore[call-overload]
    columns = (readings.tag, times, readings.value, readings.good)
    rows = [
        {"tag": tags[tag], "time": time, "value": value} | ({} if good else {"quality": "bad"})
        for tag, time, value, good in zip(*(each.tolist() for each in columns), strict=True)
    ]
    for start in range(0, len(rows), per_message):
        yield msgspec.json.encode(
            rows[start] if per_message == 1 else rows[start : start + per_message]
        )


def publish_readings(
    settings: Settings, batches: Iterable[Readings], tally: Tally, per_message: int
) -> int:
    """Creates the topic if it is missing. Returns the number of messages."""
    source, sent, batches = settings.kafka.source[0], 0, iter(batches)
    if source.format != "native":
        raise ConfigError(
            f'the first kafka.source has format = "{source.format}"; publish writes "native"'
        )
    first = next(batches)  # a bad file is reported before anything is created
    with ExitStack() as stack:
        admin = stack.enter_context(closing(Admin(settings.kafka)))
        if not admin.partition_counts([source.topic]):
            admin.create(source.topic, 1, {})
        health, most = Health(_OUTAGE_SECONDS), admin.value_bytes([source.topic])
        producer = stack.enter_context(closing(Producer(settings.kafka, health, "publish", most)))
        for batch in chain([first], batches):
            tally.count(batch)
            for message in native_messages(settings.tags, batch, per_message):
                producer.send(source.topic, message)
                sent += 1
                if sent % _FLUSH_MESSAGES == 0:
                    producer.flush()
        producer.flush()
    return sent
