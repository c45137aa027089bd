"""Notices that wait for their receivers. They are saved with their section's checkpoint."""

import threading
from collections.abc import Iterable, Mapping, Sequence

from msgspec import Struct, structs

from pipedrift.engine.results import Alert
from pipedrift.notation.times import HOUR_MS

_OLD_MS = HOUR_MS
_CATCH_UP_SPEED = 10


class Notice(Struct):
    """A `held` one fired in old data, and waits to see whether newer data resolve it."""

    alert: Alert
    due: list[str]  # the receivers that have not had it
    held: bool = False


class Outbox:
    """Safe for several threads. `patience` is how long, in ms, old data must stop racing."""

    def __init__(self, receivers: Sequence[str], patience: int, lateness: int = 0) -> None:
        self._receivers, self._patience, self._old = receivers, patience, _OLD_MS + lateness
        self._changed_now = threading.Condition()
        self._notices: dict[str, list[Notice]] = {}
        self._open: dict[str, dict[str, Alert]] = {}  # as the receivers know, or are about to
        self._watched: dict[str, tuple[int, int]] = {}  # wall-clock time, and event time then
        self._changed: set[str] = set()

    def adopt(self, section: str, notices: list[Notice], open_alerts: list[Alert]) -> None:
        with self._changed_now:
            for notice in notices:
                notice.due = [name for name in notice.due if name in self._receivers]
            held = {notice.alert.id for notice in notices if notice.held}
            self._keep(section, notices)
            self._open[section] = {alert.id: alert for alert in open_alerts if alert.id not in held}

    def forget(self, sections: Iterable[str]) -> None:
        with self._changed_now:
            for section in sections:
                self._keep(section, [])
                self._open.pop(section, None)

    def add(self, alert: Alert, now: int) -> None:
        if not self._receivers:
            return
        with self._changed_now:
            section, notices = alert.section, self._notices.get(alert.section, [])
            firing = next(
                (each for each in notices if each.held and each.alert.id == alert.id), None
            )
            if firing:
                notices.remove(firing)
            if not firing or alert.state == "firing":
                held = alert.state == "firing" and alert.time < now - self._old
                notices.append(Notice(alert, list(self._receivers), held))
                if not held:
                    self._note_open(alert)
            self._changed.add(section)
            self._keep(section, notices)

    def holds_any(self) -> bool:
        with self._changed_now:
            return any(each.held for notices in self._notices.values() for each in notices)

    def release_settled(self, newest: Mapping[str, int], now: int) -> None:
        """Release those of sections whose event time is the present, or no longer races."""
        with self._changed_now:
            for section in [name for name in self._notices if name in newest]:
                since, then = self._watched.setdefault(section, (now, newest[section]))
                waited = now - since >= self._patience
                if waited:
                    del self._watched[section]
                slow = newest[section] - then <= _CATCH_UP_SPEED * (now - since)
                if newest[section] > now - self._old or (waited and slow):
                    self._release(section)

    def release_all(self) -> None:
        with self._changed_now:
            for section in list(self._notices):
                self._release(section)

    def next_for(self, receiver: str, timeout: float) -> list[Notice]:
        """Each section's oldest notice for this receiver, so that a resolution never overtakes."""
        with self._changed_now:
            return self._changed_now.wait_for(lambda: self._due(receiver), timeout)

    def sent(self, receiver: str, notice: Notice) -> None:
        with self._changed_now:
            notice.due = [name for name in notice.due if name != receiver]
            self._changed.add(section := notice.alert.section)
            self._keep(section, self._notices.get(section, []))

    def open_alerts(self) -> list[Alert]:
        with self._changed_now:
            return [alert for alerts in self._open.values() for alert in alerts.values()]

    def notices(self, section: str) -> list[Notice]:
        with self._changed_now:
            return [structs.replace(each) for each in self._notices.get(section, ())]

    def waiting(self, receiver: str) -> int:
        with self._changed_now:
            return sum(
                receiver in each.due for notices in self._notices.values() for each in notices
            )

    def take_changed(self, sections: Iterable[str]) -> bool:
        with self._changed_now:
            if not self._changed or not (found := self._changed.intersection(sections)):
                return False
            self._changed -= found
            return True

    def wait_until_sent(self, timeout: float) -> None:
        with self._changed_now:
            self._changed_now.wait_for(lambda: not any(map(self._due, self._receivers)), timeout)

    def _due(self, receiver: str) -> list[Notice]:
        firsts = (
            next((each for each in notices if receiver in each.due and not each.held), None)
            for notices in self._notices.values()
        )
        return [each for each in firsts if each]

    def _release(self, section: str) -> None:
        for notice in self._notices[section]:
            if notice.held:
                notice.held = False
                self._note_open(notice.alert)
                self._changed.add(section)
        self._changed_now.notify_all()

    def _note_open(self, alert: Alert) -> None:
        alerts = self._open.setdefault(alert.section, {})
        if alert.state == "firing":
            alerts[alert.id] = alert
        else:
            alerts.pop(alert.id, None)

    def _keep(self, section: str, notices: list[Notice]) -> None:
        if kept := [each for each in notices if each.due]:
            self._notices[section] = kept
        else:
            self._notices.pop(section, None)
            self._watched.pop(section, None)
        self._changed_now.notify_all()
