"""What `pipedrift check` asks of Kafka: whether `run` would start, and what it would change."""

from pipedrift.service.kafka import check_kafka

__all__ = ["check_kafka"]
