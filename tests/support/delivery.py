"""A worker's output side alone, in this process, on real servers."""

import threading
from contextlib import ExitStack, closing, contextmanager
from types import SimpleNamespace

from pipedrift import load_settings
from pipedrift.clients.health import Health
from pipedrift.service.delivery.core import Delivery
from pipedrift.service.kafka import Producer
from pipedrift.service.telemetry import Telemetry
from pipedrift.service.topics import prepare_topics

NO_STATE = SimpleNamespace(latest_estimate=lambda _: None, open_alerts=lambda _: [])


@contextmanager
def delivering(site, **tables):
    """Gives the Delivery, which owns every partition, and its writer."""
    settings = load_settings(site.tables | tables)
    delivery, topics = Delivery(settings, Health(), Telemetry()), prepare_topics(settings)
    threads = [threading.Thread(target=x, daemon=True) for x in delivery.tasks(topics).values()]
    with ExitStack() as stack:
        for thread in threads:
            thread.start()
            stack.callback(thread.join, 30)
        stack.callback(delivery.close)
        delivery.own(range(topics.partitions))
        producer = stack.enter_context(closing(Producer(settings.kafka, delivery.health, "test")))
        yield delivery, delivery.writer(producer)
