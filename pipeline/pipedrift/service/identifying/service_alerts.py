"""The alerts that the service raises, not the engine: `section_fault` and `data_loss`."""

from collections.abc import Iterable

from pipedrift.engine.alerting.lifecycle import OpenAlerts
from pipedrift.engine.results import Alert
from pipedrift.notation.times import HOUR_MS

_LOSS_OPEN_MS = HOUR_MS  # a loss is over at once, but its alert must stay long enough to be seen


class ServiceAlerts:
    """Times are by the wall clock, in ms. Each method returns the changes to report."""

    def __init__(self) -> None:
        self._by_section: dict[str, OpenAlerts] = {}

    def open_alerts(self, section: str) -> list[Alert]:
        return list(self._by_section[section].open.values()) if section in self._by_section else []

    def load(self, section: str, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            self._of(section).open[alert.kind] = alert

    def fault(self, section: str, time: int, cause: str) -> list[Alert]:
        if "section_fault" not in (alerts := self._of(section)).open:
            message = (
                f"The section is set aside, as {cause.rstrip('.')}. Its state and its readings are "
                "kept. Check its sensors' min and max, and restart the worker."
            )
            alerts.fire("section_fault", time, "critical", message)
        return alerts.take()

    def recovery(self, section: str, time: int) -> list[Alert]:
        alerts = self._of(section)
        if fault := alerts.open.get("section_fault"):
            message = "The section has passed the place where it failed."
            alerts.resolve("section_fault", max(time, fault.time + 1), message)
        return alerts.take()

    def loss(self, section: str, time: int, topic: str, partition: int, count: int) -> list[Alert]:
        if "data_loss" not in (alerts := self._of(section)).open:
            message = (
                f"Retention deleted {count:,} records of {topic}[{partition}] before they were "
                "read, so readings may be missing. Raise that topic's retention, and replay the "
                "span from the historian."
            )
            alerts.fire("data_loss", time, "warning", message)
        return alerts.take()

    def expire(self, time: int) -> list[Alert]:
        changes = []
        for section, alerts in list(self._by_section.items()):
            if (loss := alerts.open.get("data_loss")) and time >= loss.time + _LOSS_OPEN_MS:
                alerts.resolve("data_loss", loss.time + _LOSS_OPEN_MS, "The loss is an hour old.")
                changes += alerts.take()
            if not alerts.open:
                del self._by_section[section]
        return changes

    def _of(self, section: str) -> OpenAlerts:
        return self._by_section.setdefault(section, OpenAlerts(section))
