"""The process of `pipedrift watch`: start its threads, and stop them in order."""

from contextlib import ExitStack, closing
from pathlib import Path

from pipedrift.clients.health import Health
from pipedrift.config.settings import Settings
from pipedrift.service.declarations.client import DeclarationClient
from pipedrift.service.http.routes import Routes
from pipedrift.service.http.server import serve
from pipedrift.service.telemetry import Telemetry
from pipedrift.service.threads import Threads
from pipedrift.service.watch.delivery import LocalDelivery
from pipedrift.service.watch.loop import Loop
from pipedrift.service.watch.source import open_source
from pipedrift.service.watch.store import Store, sole_use


def run_watch(settings: Settings, folder: Path | None, out: Path, once: bool = False) -> str:
    """Run until a signal or an error, or for one pass. Returns a summary."""
    # With --once, a full disk is not waited out.
    health, telemetry = Health(10.0 if once else None), Telemetry()
    threads, source = Threads(health), open_source(settings, folder, out, telemetry)
    with ExitStack() as stack:
        stack.enter_context(sole_use(out))
        store = stack.enter_context(closing(Store(out)))
        delivery = stack.enter_context(closing(LocalDelivery(settings, health, telemetry, store)))
        loop = Loop(delivery, source, out, once)
        if settings.http.enabled and not once:
            stack.callback(serve(settings.http, Routes(delivery)))
        for name, work in delivery.tasks().items():
            threads.start(name, work)
        threads.running.set()
        # In the main thread, the only one that Windows lets Ctrl+C reach.
        threads.run(loop.run)
    threads.raise_failure()
    if once:
        telemetry.tally.raise_failures()
    return telemetry.tally.text(settings)


def declaration_client(settings: Settings, out: Path) -> DeclarationClient:
    """For the commands, whether or not `watch` runs on this folder."""
    return LocalDelivery(
        settings, Health(), Telemetry(), Store(out, create=False)
    ).declaration_client()
