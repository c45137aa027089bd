"""The least that any consumer must do: python -m benchmarks.peers CLIENT ADDRESS TOPIC COUNT

Each loop takes the values of COUNT messages in large polls, and prints the CPU seconds that this
cost after it had joined its group.
"""

import sys
import time
import uuid

POLL_MESSAGES = 10_000


def kafka_python(address, topic):
    from kafka import KafkaConsumer

    consumer = KafkaConsumer(
        topic,
        bootstrap_servers=address,
        group_id=uuid.uuid4().hex,
        auto_offset_reset="earliest",
        max_poll_records=POLL_MESSAGES,
        metrics_enabled=False,
    )
    while True:
        yield [each.value for batch in consumer.poll(5000).values() for each in batch]


def confluent_kafka(address, topic):
    from confluent_kafka import Consumer, Message

    options = {"bootstrap.servers": address, "group.id": uuid.uuid4().hex, "log_level": 2}
    consumer = Consumer(options | {"auto.offset.reset": "earliest", "fetch.queue.backoff.ms": 20})
    consumer.subscribe([topic])
    while True:
        yield list(map(Message.value, consumer.consume(POLL_MESSAGES, 0.1)))


if __name__ == "__main__":
    import gc

    client, address, topic, count = sys.argv[1:]
    gc.set_threshold(100_000, 20, 100)  # as the service has it
    seen, started = 0, 0.0
    for values in {"kafka-python": kafka_python, "confluent-kafka": confluent_kafka}[client](
        address, topic
    ):
        seen += len(values)
        if not seen or not started:
            started = time.process_time()
        if seen >= int(count):
            break
    print(time.process_time() - started)
