"""Readings in; samples, estimates and alerts out. No clock, socket or file is read.

The folders are the chain, in order: `sampling`, `checks`, `identification`, `history`, `costs`,
`alerting`. `stored` has the formats in which a section's state is saved.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipedrift.engine.core import Engine

__all__ = ["Engine"]


def __getattr__(name: str) -> Any:
    # On first use, so that importing `engine.results` does not load the whole chain.
    if name != "Engine":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from pipedrift.engine.core import Engine

    return Engine
