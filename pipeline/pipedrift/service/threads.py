"""The threads of a process that runs until a signal or an error."""

import logging
import signal
import threading
from collections.abc import Callable

from pipedrift.clients.health import Abandoned, Health

log = logging.getLogger(__name__)


class Threads:
    """An error in one stops them all, and so does a signal.

    Attributes:
        running: Set it once there is work to drain.
    """

    def __init__(self, health: Health) -> None:
        self._health, self.running = health, threading.Event()
        self._failures: list[BaseException] = []
        # SIGBREAK exists only on Windows, which never delivers SIGTERM.
        for name in ("SIGTERM", "SIGINT", "SIGBREAK"):
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), self._stop)

    def start(self, name: str, work: Callable[[], None]) -> threading.Thread:
        thread = threading.Thread(target=self.run, args=(work,), name=name, daemon=True)
        thread.start()
        return thread

    def run(self, work: Callable[[], None]) -> None:
        """In the calling thread."""
        try:
            work()
        except Abandoned as error:
            log.warning("Stopped without finishing, which the next start will: %s", error)
        except BaseException as error:
            self._failures.append(error)
            self._health.stop(drain=False)

    @staticmethod
    def join(thread: threading.Thread) -> None:
        """In short waits, since on Windows no signal interrupts one."""
        while thread.is_alive():
            thread.join(0.2)

    def raise_failure(self) -> None:
        """The first, if there was any."""
        if self._failures:
            raise self._failures[0]

    def _stop(self, *_: object) -> None:
        # Before the start there is nothing to drain, and a second signal asks not to.
        self._health.stop(self.running.is_set() and not self._health.stopping.is_set())
