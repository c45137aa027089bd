"""Take notices to one receiver, in a thread of its own, so that a dead one blocks nothing."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable

from pipedrift.clients.health import Health
from pipedrift.errors import ServerError
from pipedrift.outputs.receivers import NoticeFailed, ReceiverClient
from pipedrift.service.delivery.outbox import Notice, Outbox
from pipedrift.service.logs import Throttle

log = logging.getLogger(__name__)

REMINDER_SECONDS = 60.0  # Alertmanager forgets an alert after five minutes
_FIRST_REMINDER_SECONDS = 5.0  # by when a restarted worker has its checkpoints, as a rule
_FIRST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 30.0  # with a request's timeout, still under a minute
_TICK_SECONDS = 0.2
_AFTER_REFUSAL_SECONDS = 0.05  # a receiver that refuses everything is asked 20 times a second

_NoticeKey = tuple[str, str, str]


class Notifier:
    """Notices go in order, but one that fails delays only its own alert's resolution.

    While the receiver is down or busy, all wait. A notice that it calls invalid is given up. One
    that it denies may meet a wrong token or address, and is given up only if it is denied again
    after the receiver has accepted another.
    """

    def __init__(
        self,
        client: ReceiverClient,
        outbox: Outbox,
        health: Health,
        failures: Counter[str],
        is_owner: Callable[[], bool] = lambda: True,
    ) -> None:
        self._client, self._outbox, self._health = client, outbox, health
        self._failures, self._is_owner, self._label = failures, is_owner, client.label
        self._throttle = Throttle()
        self._accepted = 0  # notices that the receiver has accepted
        self._failed: dict[_NoticeKey, int] = {}  # with `_accepted` when each last failed
        self._pause = self._retry_at = self._down_until = 0.0
        self._remind_at = time.monotonic() + min(_FIRST_REMINDER_SECONDS, REMINDER_SECONDS)

    def run(self, closed: threading.Event) -> None:
        """Until `closed` is set."""
        while not closed.is_set():
            self._beat()
            notices = self._outbox.next_for(self._label, _TICK_SECONDS)
            now = time.monotonic()
            if now < self._down_until or not self._is_owner():
                closed.wait(_TICK_SECONDS)
                continue
            try:
                if now >= self._retry_at or any(_key(each) not in self._failed for each in notices):
                    self._send_all(notices)
                elif notices:
                    closed.wait(_TICK_SECONDS)
                self._remind()
            except ServerError as error:
                self._note_failure(error)
                self._down_until = self._back_off(error.retry_after)

    def _send_all(self, notices: list[Notice]) -> None:
        keys = set(map(_key, notices))
        self._failed = {key: accepted for key, accepted in self._failed.items() if key in keys}
        unsent: dict[tuple[str, str], tuple[Notice, NoticeFailed]] = {}
        for notice in notices:
            self._beat()
            if not self._is_owner():
                return
            alert = notice.alert.section, notice.alert.id
            earlier, why = unsent.get(alert, (None, None))
            if why and why.failure != "denied":
                self._failed[_key(notice)] = self._accepted
            elif failure := self._send(notice):
                unsent[alert] = notice, failure
            elif earlier and why and self._client.wants(notice.alert):
                self._give_up(earlier, why)  # it would fire again what has ended
        if unsent:
            self._retry_at = self._back_off(max(why.retry_after for _, why in unsent.values()))
        elif notices:
            self._pause = 0.0

    def _send(self, notice: Notice) -> NoticeFailed | None:
        """Returns the failure if the notice is still due."""
        if not self._outbox.is_due(self._label, notice):
            return None
        try:
            if self._client.wants(notice.alert):
                self._client.send(notice.alert)
                self._accepted += 1
        except NoticeFailed as error:
            takes_others = self._failed.get(_key(notice), self._accepted) < self._accepted
            if error.failure == "invalid" or (error.failure == "denied" and takes_others):
                self._give_up(notice, error)
                return None
            self._failed[_key(notice)] = self._accepted
            self._note_failure(error)
            time.sleep(_AFTER_REFUSAL_SECONDS)
            return error
        self._outbox.mark_done(self._label, notice)
        return None

    def _remind(self) -> None:
        if not self._client.needs_reminding or time.monotonic() < self._remind_at:
            return
        firing = list(filter(self._client.wants, self._outbox.open_alerts()))
        try:
            self._client.remind(firing)
        except NoticeFailed as error:
            self._note_failure(error)
        self._remind_at = time.monotonic() + REMINDER_SECONDS

    def _give_up(self, notice: Notice, error: NoticeFailed) -> None:
        alert = notice.alert
        log.error(
            "%s The notice that alert %s of %s is %s is given up.",
            *(error, alert.id, alert.section, alert.state),
        )
        self._outbox.mark_done(self._label, notice, refused=True)

    def _note_failure(self, error: ServerError) -> None:
        self._failures[self._label] += 1
        if self._throttle.allows("failure"):
            log.warning("%s %d notices are kept for it.", error, self._outbox.waiting(self._label))

    def _back_off(self, asked: float) -> float:
        """When to try again."""
        self._pause = min(2 * self._pause or _FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS)
        return time.monotonic() + max(self._pause, asked)

    def _beat(self) -> None:
        self._health.beat(f"notifying {self._label}")


def _key(notice: Notice) -> _NoticeKey:
    return notice.alert.section, notice.alert.id, notice.alert.state
