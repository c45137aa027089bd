"""One process of the service: start its threads, and stop them in order."""

import gc
import logging
import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack

from pipedrift.clients.health import Abandoned, Health
from pipedrift.config.settings import Settings
from pipedrift.outputs.receivers import Channel
from pipedrift.service.courier import deliver
from pipedrift.service.fleet import Fleet
from pipedrift.service.http.routes import Routes
from pipedrift.service.http.server import serve
from pipedrift.service.identifier import Identifier
from pipedrift.service.outbox import Outbox
from pipedrift.service.router import Router
from pipedrift.service.shared import RunOptions, Shared
from pipedrift.service.topics import prepare_topics

log = logging.getLogger(__name__)

# With --until-idle. The service proper waits for ever.
_FIRST_CONTACT_SECONDS, _OUTAGE_SECONDS = 15.0, 45.0


def run_worker(settings: Settings, options: RunOptions) -> str:
    """Run until a signal or an error, or until idle if asked. Returns a summary."""
    health = Health(_FIRST_CONTACT_SECONDS if options.until_idle else None)
    running = threading.Event()
    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        # Before the start there is nothing to drain, and a second signal asks not to.
        signal.signal(
            stop_signal, lambda *_: health.stop(running.is_set() and not health.stopping.is_set())
        )
    channels = [Channel(receiver) for receiver in settings.receiver]
    outbox = Outbox(
        [channel.label for channel in channels],
        round(settings.kafka.straggler_wait * 1000),
        round(settings.input.lateness * 1000),
    )
    shared, fleet = Shared(settings, options, health, outbox), Fleet()
    for stage in ("routing", "identifying"):
        health.pending(f"join the {stage} group", f"The worker has not joined the {stage} group.")
    failures: list[BaseException] = []

    def start(
        name: str, work: Callable[[], None], done: threading.Event | None = None
    ) -> threading.Thread:
        def guarded() -> None:
            try:
                work()
            except Abandoned as error:
                log.warning("Stopped without finishing, which the next start will: %s", error)
            except BaseException as error:
                failures.append(error)
                health.stop(drain=False)
            finally:
                if done:
                    done.set()

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        return thread

    with ExitStack() as stack:
        if settings.http.enabled:
            stack.callback(serve(settings.http, Routes(shared, fleet)))
        try:
            topics = health.retry("reach Kafka", lambda: prepare_topics(settings))
        except Abandoned:
            return "Stopped before Kafka could be reached."
        health.give_up_after = _OUTAGE_SECONDS if options.until_idle else None
        running.set()
        finished = threading.Event()
        stack.callback(finished.set)
        for channel in channels:
            start(channel.label, lambda each=channel: deliver(shared, each, finished))  # type: ignore[misc]
        if settings.http.enabled:
            start("fleet", lambda: fleet.follow(settings.kafka, topics, health))
        stages = Router(shared, topics), Identifier(shared, topics)
        # Each poll makes thousands of short-lived records, for which nothing else need be walked.
        gc.freeze()
        gc.set_threshold(100_000, 20, 100)
        for thread in (
            start("route", stages[0].run, shared.router_done),
            start("identify", stages[1].run),
        ):
            thread.join()
    if failures:
        raise failures[0]
    for channel in channels:
        if waiting := outbox.waiting(channel.label):
            log.warning("%d notices for %s are saved for the next start", waiting, channel.label)
    return shared.tally.text(settings, shared.owned_sections)
