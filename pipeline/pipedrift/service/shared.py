"""What a worker's threads have in common."""

import threading
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from pipedrift.clients.health import Health
from pipedrift.config.settings import Settings
from pipedrift.offline.summary import Tally
from pipedrift.service.outbox import Outbox


@dataclass(frozen=True)
class RunOptions:
    until_idle: bool = False
    starting_states: Mapping[str, bytes] = field(default_factory=dict)
    discard: frozenset[str] = frozenset()


@dataclass
class Shared:
    """Each counter has one thread that writes it. Others read copies."""

    settings: Settings
    options: RunOptions
    health: Health
    outbox: Outbox
    tally: Tally = field(default_factory=Tally)
    router_done: threading.Event = field(default_factory=threading.Event)
    owned_sections: list[str] = field(default_factory=list)
    last_sample: dict[str, int] = field(default_factory=dict)
    lag: dict[str, dict[tuple[str, int], int]] = field(default_factory=dict)  # by stage
    messages: Counter[str] = field(default_factory=Counter)
    write_failures: Counter[str] = field(default_factory=Counter)
    alerts: Counter[tuple[str, str]] = field(default_factory=Counter)
    unknown_readings: int = 0
    points_written: int = 0
    points_rejected: int = 0


def wall_ms() -> int:
    return time.time_ns() // 1_000_000
