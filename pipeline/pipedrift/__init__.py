"""Online friction, roughness and deposit estimates for pipelines."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipedrift._moved import MovedModules
from pipedrift.version import __version__ as __version__

if TYPE_CHECKING:
    from pipedrift.config.loader import load_settings
    from pipedrift.engine.core import Engine
    from pipedrift.engine.readings import Readings
    from pipedrift.errors import PipedriftError
    from pipedrift.hydraulics.friction import friction_factor
    from pipedrift.offline.fit import fit
    from pipedrift.offline.replay import replay

__all__ = [
    "Engine",
    "PipedriftError",
    "Readings",
    "fit",
    "friction_factor",
    "load_settings",
    "replay",
]

sys.meta_path.insert(0, MovedModules())

# Loaded on first use, so that the command line starts without numpy.
_HOMES = {
    "Engine": "engine.core",
    "PipedriftError": "errors",
    "Readings": "engine.readings",
    "fit": "offline.fit",
    "friction_factor": "hydraulics.friction",
    "load_settings": "config.loader",
    "replay": "offline.replay",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pipedrift' has no attribute {name!r}")
    return getattr(import_module(f"pipedrift.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
