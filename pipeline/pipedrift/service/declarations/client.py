"""Make and withdraw declarations, for the commands and the API alike."""

import logging
from collections.abc import Callable
from contextlib import closing
from functools import partial

import msgspec

from pipedrift.clients.clock import wall_ms
from pipedrift.clients.health import Health
from pipedrift.config.settings import Settings
from pipedrift.engine.results import Alert
from pipedrift.errors import InputError
from pipedrift.notation.text import listing
from pipedrift.service.declarations.record import (
    Declaration,
    acknowledgement_of,
    event_declaration,
    shelving_of,
)
from pipedrift.service.declarations.view import DeclarationView
from pipedrift.service.delivery.latest import LatestResults
from pipedrift.service.kafka import Producer
from pipedrift.service.topic_view import follow
from pipedrift.service.topics import Topics, prepare_topics

log = logging.getLogger(__name__)

_OUTAGE_SECONDS = 10.0  # with Kafka, while somebody waits for the answer


class NotFound(InputError):
    """No such section, open alert or declaration."""


def new_event(
    settings: Settings, section: str, kind: str, time: str | None, note: str
) -> Declaration:
    """An event of a section or a line, checked but not yet sent. Raises InputError."""
    require_section(settings, section)
    return event_declaration(section, kind, time, note, wall_ms(), settings.input.timezone)


def require_section(settings: Settings, section: str) -> None:
    """Raises NotFound unless it is configured."""
    if section not in settings.ids:
        raise NotFound(f"there is no section {section!r:.80}; known: {listing(settings.ids)}")


class DeclarationClient:
    """Each method returns once the change is stored, or raises PipedriftError."""

    def __init__(
        self,
        settings: Settings,
        save: Callable[[Declaration, bytes | None], None],
        view: DeclarationView,
        latest: LatestResults,
    ) -> None:
        self._settings, self._save, self._latest = settings, save, latest
        self.view = view

    @classmethod
    def connect(cls, settings: Settings, with_alerts: bool = False) -> "DeclarationClient":
        """Outside a worker: read the declarations, and if asked the open alerts, once."""
        topics, health = prepare_topics(settings), Health(_OUTAGE_SECONDS)
        latest = LatestResults(view := DeclarationView(settings, health))
        views = {getattr(topics, kind): each for kind, each in latest.views.items()}
        wanted = (topics.declarations, *([topics.open_alerts] if with_alerts else []))
        follow(
            settings.kafka,
            {topic: views[topic] for topic in wanted},
            topics.partitions,
            health,
            lambda: all(views[topic].loaded.is_set() for topic in wanted),
        )
        return cls(settings, partial(send_to_topic, settings, topics), view, latest)

    def declare(self, declaration: Declaration) -> Declaration:
        """Put it in force."""
        self._save(declaration, msgspec.json.encode(declaration.document()))
        log.info("%s: %s %s declared", declaration.section, declaration.kind, declaration.id)
        return declaration

    def acknowledge(self, alert_id: str, note: str) -> Declaration:
        """Say that somebody has seen an open alert."""
        return self.declare(acknowledgement_of(self._open_alert(alert_id), note, wall_ms()))

    def shelve(self, alert_id: str, duration: str, note: str) -> Declaration:
        """Keep an open alert, and any like it, from the receivers for a time."""
        return self.declare(shelving_of(self._open_alert(alert_id), duration, note, wall_ms()))

    def withdraw(self, declaration_id: str) -> Declaration:
        """Returns the declaration that was withdrawn."""
        if not (declaration := self.view.get(declaration_id)):
            raise NotFound(f"no declaration in force has the id {declaration_id!r:.80}")
        self._save(declaration, None)
        log.info("%s: %s %s withdrawn", declaration.section, declaration.kind, declaration.id)
        return declaration

    def _open_alert(self, alert_id: str) -> Alert:
        for section in self._settings.sections_by_id:
            for alert in self._latest.open_alerts(section):
                if alert.id == alert_id:
                    return alert
        raise NotFound(f"no open alert has the id {alert_id!r:.80}; it may have resolved")


def send_to_topic(
    settings: Settings, topics: Topics, declaration: Declaration, value: bytes | None
) -> None:
    """Return once Kafka has acknowledged it. None is a tombstone, which withdraws it."""
    health = Health(_OUTAGE_SECONDS)
    with closing(Producer(settings.kafka, health, "write a declaration")) as producer:
        partition = topics.partition_of(declaration.section)
        producer.send(topics.declarations, value, declaration.id.encode(), partition)
        producer.flush()
