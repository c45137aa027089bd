"""One process of the service: start its threads, and stop them in order."""

import gc
import logging
from contextlib import ExitStack

from pipedrift.clients.health import Abandoned, Health
from pipedrift.config.settings import Settings
from pipedrift.service.delivery.core import Delivery
from pipedrift.service.http.routes import Routes
from pipedrift.service.http.server import serve
from pipedrift.service.identifying import identifier
from pipedrift.service.kafka import check_options, client_name
from pipedrift.service.options import RunOptions
from pipedrift.service.routing import router, routing_tables
from pipedrift.service.telemetry import Telemetry
from pipedrift.service.threads import Threads
from pipedrift.service.topics import prepare_topics

log = logging.getLogger(__name__)

# With --until-idle. The service proper waits for ever.
_FIRST_CONTACT_SECONDS, _OUTAGE_SECONDS = 15.0, 45.0
# Each poll makes thousands of short-lived records, for which nothing else need be walked.
_GC_THRESHOLDS = (100_000, 20, 100)


def run_worker(settings: Settings, options: RunOptions) -> str:
    """Run until a signal or an error, or until idle if asked. Returns a summary."""
    health = Health(_FIRST_CONTACT_SECONDS if options.until_idle else None)
    threads = Threads(health)
    check_options(settings.kafka)
    log.info("Using %s", client_name(settings.kafka))
    telemetry = Telemetry()
    delivery = Delivery(settings, health, telemetry)
    health.pending(router.JOINING, "The worker has not joined the routing group.")
    health.pending(identifier.JOINING, "The worker has not joined the identifying group.")
    with ExitStack() as stack:
        if settings.http.enabled:
            stack.callback(serve(settings.http, Routes(delivery)))
        try:
            topics = health.retry("reach Kafka", lambda: prepare_topics(settings))
            announcement = health.retry(
                "reach Kafka", lambda: routing_tables.announce(settings, topics, health)
            )
        except Abandoned:
            return "Stopped before Kafka could be reached."
        health.give_up_after = _OUTAGE_SECONDS if options.until_idle else None
        threads.running.set()
        first = router.Router(settings, topics, health, telemetry, options.until_idle)
        second = identifier.Identifier(
            options, topics, announcement, delivery, lambda: not routing.is_alive()
        )
        stack.callback(delivery.close)
        for name, work in delivery.tasks(topics).items():
            threads.start(name, work)
        gc.freeze()
        gc.set_threshold(*_GC_THRESHOLDS)
        routing = threads.start("route", first.run)
        threads.join(threads.start("identify", second.run))
        threads.join(routing)
    threads.raise_failure()
    return telemetry.tally.text(settings, telemetry.owned_sections)
