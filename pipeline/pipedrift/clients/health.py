"""What a worker is waiting for, whether it should go on waiting, and whether it still works."""

import logging
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from pipedrift.errors import PipedriftError, ServerError

log = logging.getLogger(__name__)
T = TypeVar("T")

_REMINDER_SECONDS = 60.0  # between log lines about one outage
_DRAIN_SECONDS = 10.0  # a third of the time that Kubernetes gives a pod to stop
_FIRST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 8.0  # so that work resumes soon after a long outage


class Abandoned(Exception):
    """The worker must stop while a server is down. What is uncommitted will be read again."""


class Health:
    """Shared by a worker's threads.

    Args:
        give_up_after: Seconds after which an outage ends the run. None waits for ever.
    """

    def __init__(self, give_up_after: float | None = None) -> None:
        self.stopping = threading.Event()
        self.give_up_after = give_up_after
        self._drain_until = float("inf")
        self._problems: dict[str, str] = {}
        self._since: dict[str, float] = {}
        self._logged_at: dict[str, float] = {}
        self._beats: dict[str, float] = {}

    @property
    def problems(self) -> list[str]:
        """Why the worker is not ready."""
        return list(dict.fromkeys(self._problems.copy().values()))

    @property
    def out_of_time(self) -> bool:
        """Whether a stop has been drained for as long as it may be."""
        return time.monotonic() >= self._drain_until

    def beat(self, stage: str) -> None:
        """A stage's heartbeat. From its first one on, a stage without any counts as stalled."""
        self._beats[stage] = time.monotonic()

    def stalled(self, seconds: float) -> list[str]:
        """The stages that have done no step for so long."""
        now = time.monotonic()
        return [stage for stage, then in self._beats.copy().items() if now - then > seconds]

    def stop(self, drain: bool = True) -> None:
        """Ask every thread to end: once its work in hand is done, or at once."""
        allowed = _DRAIN_SECONDS if drain else 0.0
        self._drain_until = min(self._drain_until, time.monotonic() + allowed)
        self.stopping.set()

    def pending(self, task: str, reason: str) -> None:
        """Be unready for a reason that needs no log line."""
        self._problems[task] = reason

    def failing(self, task: str, error: ServerError) -> None:
        """Note a failed attempt. Raises when the caller should not try again."""
        now = time.monotonic()
        self._problems[task] = str(error)
        waited = now - self._since.setdefault(task, now)
        if self.out_of_time:
            raise Abandoned(str(error))
        if self.give_up_after is not None and waited >= self.give_up_after:
            # Not a ServerError, or an outer retry would go on without this attempt's data.
            raise PipedriftError(f"{error} Gave up after {waited:.0f} s.")
        if now - self._logged_at.get(task, -_REMINDER_SECONDS) >= _REMINDER_SECONDS:
            self._logged_at[task] = now
            log.warning("Waiting to %s: %s", task, error)

    def fine(self, task: str) -> None:
        """Note that a task no longer waits."""
        self._problems.pop(task, None)
        self._logged_at.pop(task, None)
        if (since := self._since.pop(task, None)) is not None:
            log.info("Able to %s again, after %.0f s", task, time.monotonic() - since)

    def retry(
        self,
        task: str,
        attempt: Callable[[], T],
        meanwhile: Callable[[], object] = lambda: time.sleep(0.1),
        probe: Callable[[], object] = lambda: None,
    ) -> T:
        """Repeat an attempt until its server answers, calling `meanwhile` in the pauses.

        An attempt may end well without having asked, as an empty poll does. So after a failure,
        `probe` must get an answer first.
        """
        pause = _FIRST_PAUSE_SECONDS
        while True:
            started = time.monotonic()
            try:
                if pause > _FIRST_PAUSE_SECONDS:
                    probe()
                outcome = attempt()
            except ServerError as error:
                self._since.setdefault(task, started)
                self.failing(task, error)
                wake = time.monotonic() + max(pause, error.retry_after)
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
                while time.monotonic() < min(wake, self._drain_until):
                    meanwhile()
            else:
                self.fine(task)
                return outcome
