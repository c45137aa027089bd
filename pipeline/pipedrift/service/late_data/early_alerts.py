"""Alerts that cannot wait for late readings.

A section's windows wait while a tag is silent, so that its samples are those of a replay. Meanwhile
a copy of its state is run to the present with the readings that there are. Whatever is open there
of the `PROMPT_KINDS` is announced at once. The copy is then thrown away.

An alert's id follows from its time, so the section itself mostly comes to the very same alert
later, which is not told again. If the late readings show that there was none, it is withdrawn.
"""

from collections.abc import Collection, Iterable, Sequence

from msgspec import structs

from pipedrift.engine.alerting.lifecycle import alert_key
from pipedrift.engine.results import Alert

# Those that rest on the windows alone. The others take hours to confirm in any case.
PROMPT_KINDS = frozenset({"no_data", "sensor_fault", "flow_imbalance", "slack_flow"})
_STEP_MS = 1000  # a resolution needs a time of its own, to be a point of its own


class EarlyAlerts:
    """The last word on each alert, where that is ahead of what the section itself has found."""

    def __init__(self) -> None:
        self._told: dict[str, dict[str, Alert]] = {}  # by section and id

    @property
    def sections(self) -> Collection[str]:
        return self._told.keys()

    def save(self, section: str) -> list[Alert]:
        return list(self._told.get(section, {}).values())

    def load(self, section: str, alerts: Iterable[Alert]) -> None:
        self._keep(section, {alert.id: alert for alert in alerts})

    def open_alerts(self, section: str, settled: Iterable[Alert]) -> list[Alert]:
        """What is open as users know it, given what is open in the section itself."""
        latest = {alert.id: alert for alert in settled} | self._told.get(section, {})
        return [alert for alert in latest.values() if alert.state == "firing"]

    def settle(self, changes: Iterable[Alert]) -> set[tuple[str, str]]:
        """Take the sections' own changes. Returns the id and state of those that are no news."""
        repeated: set[tuple[str, str]] = set()
        for change in changes:
            told = self._told.get(change.section, {})
            if not (early := told.get(change.id)):
                continue
            if change.state in ("firing", early.state):
                repeated.add((change.id, change.state))
            if change.state in ("resolved", early.state):
                del told[change.id]
                self._keep(change.section, told)
        return repeated

    def reconcile(
        self,
        section: str,
        settled: Sequence[Alert],
        foreseen: Sequence[Alert],
        span: tuple[int, int],
        unsure: Collection[str] = (),
    ) -> list[Alert]:
        """The changes to announce after a run ahead.

        Args:
            settled: What is open in the section itself.
            foreseen: The changes that the copy went through.
            span: From where the section stands, to where the copy was run.
            unsure: Kinds of which nothing can be said now, as they lack their sensors.
        """
        (since, until), told = span, self._told.get(section, {})

        def matter(alerts: Iterable[Alert]) -> dict[str, Alert]:
            return {a.id: a for a in alerts if a.kind in PROMPT_KINDS and a.kind not in unsure}

        shown, ahead = matter(self.open_alerts(section, settled)), matter([*settled, *foreseen])
        fresh = {
            _key(alert): alert
            for alert in ahead.values()
            if alert.state == "firing"
            and alert.id not in shown
            and (alert.id not in told or told[alert.id].time <= until)
        }
        changes = []
        for alert in shown.values():
            if alert.id in ahead:
                if (resolution := ahead[alert.id]).state == "resolved":
                    changes.append(resolution)
                    told[alert.id] = resolution
            # The same trouble, now seen to begin at another time, is not worth a second page.
            elif not fresh.pop(_key(alert), None) and alert.time <= until:
                changes.append(_withdrawal(alert, until, shown.values()))
                del told[alert.id]
        open_ids = {alert.id for alert in settled}
        for alert in fresh.values():
            changes.append(alert)
            told[alert.id] = alert
            if alert.id in open_ids:
                del told[alert.id]
        self._keep(
            section,
            {
                name: alert
                for name, alert in told.items()
                if alert.state == "firing" or alert.time > since or name in open_ids
            },
        )
        return changes

    def _keep(self, section: str, told: dict[str, Alert]) -> None:
        if told:
            self._told[section] = told
        else:
            self._told.pop(section, None)


def _key(alert: Alert) -> str:
    return alert_key(alert.kind, alert.sensor)


def _withdrawal(alert: Alert, time: int, shown: Iterable[Alert]) -> Alert:
    successor = next((a for a in shown if a.id != alert.id and _key(a) == _key(alert)), None)
    message = (
        f"Replaced by the alert {successor.id}, which rests on all the readings."
        if successor
        else "Withdrawn: the readings that were missing have come, and do not bear it out."
    )
    time = max(time, alert.time + _STEP_MS)
    return structs.replace(alert, time=time, state="resolved", message=message)
