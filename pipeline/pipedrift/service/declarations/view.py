"""The declarations in force, as a worker or a command has read them from the store."""

import logging
import threading

from pipedrift.clients.health import Health
from pipedrift.config.pipeline.section import Event
from pipedrift.config.settings import Settings
from pipedrift.engine.results import Alert
from pipedrift.errors import InputError
from pipedrift.service.declarations.record import (
    Declaration,
    acknowledgement_id,
    decode,
    shelving_id,
)
from pipedrift.service.topic_view import TopicView

log = logging.getLogger(__name__)


class DeclarationView(TopicView):
    """Safe for several threads."""

    def __init__(self, settings: Settings, health: Health) -> None:
        super().__init__()
        self._settings, self._health = settings, health
        self._updated = threading.Condition()
        self._by_id: dict[str, Declaration] = {}
        self._by_section: dict[str, dict[str, Declaration]] = {}
        self._changed: set[str] = set()

    def put(self, key: bytes, value: bytes | None) -> None:
        name = key.decode(errors="replace")
        try:
            new = None if value is None else decode(value)
            if new and new.id != name:
                raise InputError("its key is not its id")
        except InputError as error:
            log.error("The declaration %.60r is passed over: %s", name, error)
            return
        with self._updated:
            if old := self._by_id.pop(name, None):
                del self._by_section[old.section][name]
            if new:
                self._by_id[name] = self._by_section.setdefault(new.section, {})[name] = new
            for each in (old, new):
                if each and not each.alert_id:
                    self._changed.update(self._settings.ids.get(each.section, ()))
            self._updated.notify_all()

    def get(self, name: str) -> Declaration | None:
        """By id."""
        return self._by_id.get(name)

    def of_section(self, section: str) -> list[Declaration]:
        """Oldest first."""
        with self._updated:
            return sorted(self._by_section.get(section, {}).values(), key=lambda x: (x.time, x.id))

    def acknowledgement(self, alert: Alert) -> Declaration | None:
        """If somebody has seen this alert."""
        return self.get(acknowledgement_id(alert))

    def shelving(self, alert: Alert, now: int) -> Declaration | None:
        """If alerts like this one are shelved now."""
        found = self.get(shelving_id(alert))
        return found if found and now < (found.until_time or 0) else None

    def events(self, section: str) -> list[Event]:
        """For `Engine.declare`. It waits for the topic, as a short list would withdraw the rest."""
        self.wait_until_loaded(self._health)
        line = self._settings.line_of.get(section)
        found = self.of_section(section) + (self.of_section(line.id) if line else [])
        return [each.event() for each in found if not each.alert_id]

    def take_changed(self) -> set[str]:
        """The sections whose events have changed since the last call."""
        with self._updated:
            changed, self._changed = self._changed, set()
        return changed

    def wait_for(self, name: str, declaration: Declaration | None, seconds: float) -> None:
        """Until what was just written has come back, so that its writer can read it."""
        with self._updated:
            self._updated.wait_for(lambda: self._by_id.get(name) == declaration, seconds)
