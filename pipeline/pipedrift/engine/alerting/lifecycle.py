"""One section's open alerts: each fires once, after its delay, and resolves once."""

import hashlib

from msgspec import Struct, field, structs

from pipedrift.engine.results import Alert, AlertKind, Severity


class OpenAlerts(Struct):
    """An alert's key is its kind, and for a sensor fault the sensor too."""

    section: str
    open: dict[str, Alert] = field(default_factory=dict)
    waited: dict[str, float] = field(default_factory=dict)
    changes: list[Alert] = field(default_factory=list)  # not yet handed out
    off: frozenset[str] = frozenset()  # the kinds that are switched off

    def due(self, key: str, wanted: bool, seconds: float, delay: float) -> bool:
        """Whether to fire or resolve now. Only time in which the condition was seen counts."""
        if wanted == (key in self.open):
            if self.waited:
                self.waited.pop(key, None)
            return False
        self.waited[key] = waited = self.waited.get(key, 0.0) + seconds
        return waited >= delay

    def fire(
        self,
        kind: AlertKind,
        time: int,
        severity: Severity,
        message: str,
        position: float | None = None,
        sensor: str | None = None,
    ) -> None:
        if kind in self.off:
            return
        key = alert_key(kind, sensor)
        # The same event has the same id in a replay, in the service, and after a crash.
        name = hashlib.sha256(f"{self.section}\n{key}\n{time}".encode()).hexdigest()[:16]
        alert = Alert(time, self.section, kind, "firing", severity, name, message, position, sensor)
        self.open[key] = alert
        self.waited.pop(key, None)
        self.changes.append(alert)

    def resolve(self, key: str, time: int, message: str) -> None:
        """Does nothing unless that alert is open and older than this."""
        self.waited.pop(key, None)
        if key in self.open and time > self.open[key].time:
            alert = self.open.pop(key)
            self.changes.append(
                structs.replace(alert, time=time, state="resolved", message=message)
            )

    def resolve_switched_off(self, time: int) -> None:
        for key in [key for key, alert in self.open.items() if alert.kind in self.off]:
            self.resolve(key, time, "This alert has been switched off.")

    def take(self) -> list[Alert]:
        changes, self.changes = self.changes, []
        return sorted(changes, key=lambda alert: (alert.time, alert.kind, alert.id))


def alert_key(kind: AlertKind, sensor: str | None = None) -> str:
    return f"{kind} {sensor}" if sensor else kind


def percent(share: float) -> str:
    return f"{abs(share) * 100:.1f} %"


def duration(seconds: float) -> str:
    return f"{seconds / 3600:.3g} h" if seconds >= 3600 else f"{seconds / 60:.3g} min"
