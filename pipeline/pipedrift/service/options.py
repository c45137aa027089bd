"""What the command line asks of a worker."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class RunOptions:
    until_idle: bool = False
    starting_states: Mapping[str, bytes] = field(default_factory=dict)  # snapshots, by section
    discard: frozenset[str] = frozenset()  # sections whose unreadable checkpoint may go
