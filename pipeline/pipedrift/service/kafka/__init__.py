"""Every call to a Kafka client. Its errors leave this package as pipedrift's own.

Group members and producers, which carry the traffic, run on confluent-kafka where it is installed.
Everything else always runs on kafka-python.
"""

from pipedrift.service.kafka.admin import Admin
from pipedrift.service.kafka.choice import check_options, client_name
from pipedrift.service.kafka.interface import Batch, Message, Partition
from pipedrift.service.kafka.member import Member
from pipedrift.service.kafka.producer import Producer
from pipedrift.service.kafka.reader import Reader

__all__ = [
    "Admin",
    "Batch",
    "Member",
    "Message",
    "Partition",
    "Producer",
    "Reader",
    "check_options",
    "client_name",
]
