"""Notices that wait for their receivers. They are saved with their section's checkpoint."""

import logging
import re
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

from msgspec import Struct, field, structs

from pipedrift.engine.results import Alert
from pipedrift.notation.times import HOUR_MS
from pipedrift.report.outages import outage_key
from pipedrift.service.logs import Throttle

log = logging.getLogger(__name__)

# For each section and receiver: about 50 kB of a checkpoint, and more than anyone reads at once.
MOST_NOTICES = 100
_OLD_MS = HOUR_MS  # beyond the lateness: such an alert comes of a backlog
_CATCH_UP_SPEED = 10  # event time over wall-clock time, above which a backlog is being worked off
_UNNAMED_RECEIVER = re.compile(r"(?P<kind>.+)-[0-9a-f]{6}")


class Notice(Struct):
    """A change of an alert, for the receivers.

    It is `deferred` if it fired in a backlog, is shelved, or belongs to an outage that another
    alert has reported. It is then never sent if its alert resolves meanwhile.
    """

    alert: Alert
    due: list[str]  # the receivers that have not had it
    deferred: bool = field(default=False, name="held")  # the key that checkpoints have
    done: list[str] | None = None  # the others; old checkpoints do not list them


class Outbox:
    """Safe for several threads.

    Args:
        catch_up_check: Over how many ms event time is watched, to see whether a backlog has ended.
    """

    def __init__(
        self,
        receivers: Sequence[str],
        catch_up_check: int,
        lateness: int = 0,
        is_shelved: Callable[[Alert], bool] = lambda alert: False,
    ) -> None:
        self._is_shelved = is_shelved
        self.receivers, self._catch_up_check = receivers, catch_up_check
        self._backlog_age = _OLD_MS + lateness
        self.dropped = Counter({(r, why): 0 for r in receivers for why in ("overflow", "refused")})
        self._throttle = Throttle()
        self._condition = threading.Condition()
        self._notices: dict[str, list[Notice]] = {}
        self._open: dict[str, dict[str, Alert]] = {}  # as the receivers know, or are about to
        self._open_by_outage: Counter[str] = Counter()  # of those, by outage
        self._progress: dict[str, tuple[int, int]] = {}  # wall-clock time, and event time then
        self._changed: set[str] = set()

    def adopt(self, section: str, notices: list[Notice], open_alerts: list[Alert]) -> None:
        """Take a section over, with the notices of its checkpoint."""
        with self._condition:
            for notice in notices:
                notice.due = self._readdressed(notice)
            deferred = {notice.alert.id for notice in notices if notice.deferred}
            self._set_notices(section, notices)
            self._set_open(
                section, {each.id: each for each in open_alerts if each.id not in deferred}
            )

    def forget(self, sections: Iterable[str]) -> None:
        """Send nothing more for sections that are another worker's now."""
        with self._condition:
            for section in sections:
                self._set_notices(section, [])
                self._set_open(section, {})

    def add(self, alert: Alert, now: int) -> None:
        """Queue a change of state. One that ends a deferred alert cancels it instead."""
        if not self.receivers:
            return
        with self._condition:
            section, notices = alert.section, self._notices.get(alert.section, [])
            firing = next(
                (each for each in notices if each.deferred and each.alert.id == alert.id), None
            )
            if firing:
                notices.remove(firing)
            if not firing or alert.state == "firing":
                deferred = alert.state == "firing" and (
                    alert.time < now - self._backlog_age or self._is_suppressed(alert)
                )
                notices.append(Notice(alert, list(self.receivers), deferred, []))
                if not deferred:
                    self._note_open(alert)
            self._changed.add(section)
            self._set_notices(section, notices)

    def has_deferred(self) -> bool:
        """Whether any notice waits for a backlog to end."""
        with self._condition:
            return any(each.deferred for notices in self._notices.values() for each in notices)

    def release_caught_up(self, newest: Mapping[str, int], now: int) -> None:
        """Release those of sections whose event time is the present, or advances at a live pace."""
        with self._condition:
            for section in [name for name in self._notices if name in newest]:
                since, then = self._progress.setdefault(section, (now, newest[section]))
                waited = now - since >= self._catch_up_check
                if waited:
                    del self._progress[section]
                slow = newest[section] - then <= _CATCH_UP_SPEED * (now - since)
                if newest[section] > now - self._backlog_age or (waited and slow):
                    self._release(section)

    def release_all(self) -> None:
        """Defer nothing for its age any longer: the input has ended."""
        with self._condition:
            for section in list(self._notices):
                self._release(section)

    def next_for(self, receiver: str, timeout: float) -> list[Notice]:
        """All that is due to a receiver, each section's oldest first. Waits for there to be any."""
        with self._condition:
            return self._condition.wait_for(lambda: self._due(receiver), timeout)

    def is_due(self, receiver: str, notice: Notice) -> bool:
        """False once its section has gone, or it has had to make room."""
        with self._condition:
            kept = self._notices.get(notice.alert.section, ())
            return receiver in notice.due and any(each is notice for each in kept)

    def mark_done(self, receiver: str, notice: Notice, refused: bool = False) -> None:
        """Note that a receiver has had a notice, or will never take it."""
        with self._condition:
            self.dropped[receiver, "refused"] += refused
            _mark_done(notice, receiver)
            self._changed.add(section := notice.alert.section)
            self._set_notices(section, self._notices.get(section, []))

    def open_alerts(self) -> list[Alert]:
        """Those that the receivers know of, or are about to."""
        with self._condition:
            return [alert for alerts in self._open.values() for alert in alerts.values()]

    def notices(self, section: str) -> list[Notice]:
        """Copies, for the checkpoint."""
        with self._condition:
            return [structs.replace(each) for each in self._notices.get(section, ())]

    def waiting(self, receiver: str) -> int:
        """The number of notices that a receiver has not had, those of a backlog too."""
        with self._condition:
            every = (each for notices in self._notices.values() for each in notices)
            return sum(
                receiver in each.due and not (each.deferred and self._is_suppressed(each.alert))
                for each in every
            )

    def take_changed(self, sections: Iterable[str]) -> bool:
        """Whether the notices of any of these sections have changed since the last call."""
        with self._condition:
            if not self._changed or not (found := self._changed.intersection(sections)):
                return False
            self._changed -= found
            return True

    def wait_until_sent(self, timeout: float) -> None:
        """Return once nothing is due, or after so many seconds."""
        with self._condition:
            self._condition.wait_for(lambda: not any(map(self._due, self.receivers)), timeout)

    def _due(self, receiver: str) -> list[Notice]:
        every = (each for notices in self._notices.values() for each in notices)
        return [each for each in every if receiver in each.due and not each.deferred]

    def _readdressed(self, notice: Notice) -> list[str]:
        """What waited for a receiver that is gone goes to those that took its place.

        A receiver's label follows its name, or else its address. So after a change of either, it
        looks like a new one, and of the same kind if the label shows that.
        """
        due = [name for name in notice.due if name in self.receivers]
        new = [name for name in self.receivers if name not in (*notice.due, *(notice.done or ()))]
        for gone in set(notice.due) - set(due):
            alike = [name for name in new if _kind(name) and _kind(name) == _kind(gone)]
            due += [name for name in alike or new if name not in due]
        return due

    def _make_room(self, notices: list[Notice], receiver: str) -> None:
        """Give up the oldest alerts that began and ended unsent, so that the open ones remain."""
        waiting = [each for each in notices if receiver in each.due]
        if (excess := len(waiting) - MOST_NOTICES) <= 0:
            return
        began: dict[str, Notice] = {}
        spare: list[Notice] = []
        for notice in waiting:
            if notice.alert.state == "firing":
                began[notice.alert.id] = notice
            elif len(spare) < excess and (firing := began.pop(notice.alert.id, None)):
                spare += [firing, notice]
        for notice in waiting:
            if len(spare) < excess and not any(each is notice for each in spare):
                spare.append(notice)
        for notice in spare:
            _mark_done(notice, receiver)
        self.dropped[receiver, "overflow"] += len(spare)
        if self._throttle.allows(receiver):
            log.warning(
                "Over %d notices of %s wait for %s, so the oldest are given up",
                *(MOST_NOTICES, notices[0].alert.section, receiver),
            )

    def _release(self, section: str) -> None:
        for notice in self._notices[section]:
            if notice.deferred and not self._is_suppressed(notice.alert):
                notice.deferred = False
                self._note_open(notice.alert)
                self._changed.add(section)
        self._condition.notify_all()

    def _is_suppressed(self, alert: Alert) -> bool:
        return self._open_by_outage[outage_key(alert)] > (
            alert.id in self._open.get(alert.section, ())
        ) or self._is_shelved(alert)

    def _note_open(self, alert: Alert) -> None:
        alerts = self._open.get(alert.section, {}) | {alert.id: alert}
        self._set_open(alert.section, {k: v for k, v in alerts.items() if v.state == "firing"})

    def _set_open(self, section: str, alerts: dict[str, Alert]) -> None:
        for key in map(outage_key, self._open.get(section, {}).values()):
            self._open_by_outage[key] -= 1
            if not self._open_by_outage[key]:
                del self._open_by_outage[key]
        self._open_by_outage.update(map(outage_key, alerts.values()))
        self._open[section] = alerts

    def _set_notices(self, section: str, notices: list[Notice]) -> None:
        if len(notices) > MOST_NOTICES:
            for receiver in self.receivers:
                self._make_room(notices, receiver)
        if kept := [each for each in notices if each.due]:
            self._notices[section] = kept
        else:
            self._notices.pop(section, None)
            self._progress.pop(section, None)
        self._condition.notify_all()


def _mark_done(notice: Notice, receiver: str) -> None:
    # New lists, since a copy for a checkpoint shares the old ones.
    notice.due = [name for name in notice.due if name != receiver]
    notice.done = [*(notice.done or ()), receiver]


def _kind(label: str) -> str | None:
    match = _UNNAMED_RECEIVER.fullmatch(label)
    return match["kind"] if match else None
