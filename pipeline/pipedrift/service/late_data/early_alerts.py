"""Early alerts: those of a look-ahead, sent before the section's own windows have closed.

An alert's id follows from its time, so the section usually raises the very same alert later, and
that is not sent again. If the late readings show that there was none, it is withdrawn.
"""

from collections.abc import Collection, Iterable, Sequence

from msgspec import structs

from pipedrift.engine.alerting.lifecycle import alert_key
from pipedrift.engine.results import Alert

# These need only the windows. The others take hours to confirm in any case.
EARLY_KINDS = frozenset({"no_data", "sensor_fault", "flow_imbalance", "slack_flow"})
_STEP_MS = 1000  # a resolution needs a time of its own, to be a point of its own


class EarlyAlerts:
    """The state last reported of each alert, where the section itself has not got there yet."""

    def __init__(self) -> None:
        self._reported: dict[str, dict[str, Alert]] = {}  # by section and id

    @property
    def sections(self) -> Collection[str]:
        return self._reported.keys()

    def save(self, section: str) -> list[Alert]:
        return list(self._reported.get(section, {}).values())

    def load(self, section: str, alerts: Iterable[Alert]) -> None:
        self._keep(section, {alert.id: alert for alert in alerts})

    def open_alerts(self, section: str, final: Iterable[Alert]) -> list[Alert]:
        """The open alerts as users see them. `final` are those open in the section itself."""
        latest = {alert.id: alert for alert in final} | self._reported.get(section, {})
        return [alert for alert in latest.values() if alert.state == "firing"]

    def deduplicate(self, changes: Iterable[Alert]) -> set[tuple[str, str]]:
        """Take the sections' own changes. Returns the id and state of those already reported."""
        repeated: set[tuple[str, str]] = set()
        for change in changes:
            reported = self._reported.get(change.section, {})
            if not (early := reported.get(change.id)):
                continue
            if change.state in ("firing", early.state):
                repeated.add((change.id, change.state))
            if change.state in ("resolved", early.state):
                del reported[change.id]
                self._keep(change.section, reported)
        return repeated

    def reconcile(
        self,
        section: str,
        final: Sequence[Alert],
        provisional: Sequence[Alert],
        span: tuple[int, int],
        undecidable: Collection[str] = (),
    ) -> list[Alert]:
        """The changes to report after a look-ahead.

        Args:
            final: What is open in the section itself.
            provisional: The changes that the copy went through.
            span: From where the section stands, to where the copy was run.
            undecidable: Kinds to leave as they are, since their sensors' readings are missing.
        """
        (since, until), reported = span, self._reported.get(section, {})

        def relevant(alerts: Iterable[Alert]) -> dict[str, Alert]:
            return {a.id: a for a in alerts if a.kind in EARLY_KINDS and a.kind not in undecidable}

        visible = relevant(self.open_alerts(section, final))
        ahead = relevant([*final, *provisional])
        fresh = {
            _key(alert): alert
            for alert in ahead.values()
            if alert.state == "firing"
            and alert.id not in visible
            and (alert.id not in reported or reported[alert.id].time <= until)
        }
        changes = []
        for alert in visible.values():
            if alert.id in ahead:
                if (resolution := ahead[alert.id]).state == "resolved":
                    changes.append(resolution)
                    reported[alert.id] = resolution
            # The same fault with another start time is not worth paging anyone again.
            elif not fresh.pop(_key(alert), None) and alert.time <= until:
                changes.append(_withdrawal(alert, until, visible.values()))
                del reported[alert.id]
        open_ids = {alert.id for alert in final}
        for alert in fresh.values():
            changes.append(alert)
            reported[alert.id] = alert
            if alert.id in open_ids:
                del reported[alert.id]
        self._keep(
            section,
            {
                name: alert
                for name, alert in reported.items()
                if alert.state == "firing" or alert.time > since or name in open_ids
            },
        )
        return changes

    def _keep(self, section: str, reported: dict[str, Alert]) -> None:
        if reported:
            self._reported[section] = reported
        else:
            self._reported.pop(section, None)


def _key(alert: Alert) -> str:
    return alert_key(alert.kind, alert.sensor)


def _withdrawal(alert: Alert, time: int, visible: Iterable[Alert]) -> Alert:
    successor = next((a for a in visible if a.id != alert.id and _key(a) == _key(alert)), None)
    message = (
        f"Replaced by the alert {successor.id}, which rests on all the readings."
        if successor
        else "Withdrawn: the readings that were missing have come, and do not bear it out."
    )
    time = max(time, alert.time + _STEP_MS)
    return structs.replace(alert, time=time, state="resolved", message=message)
