"""Until its last importer has moved."""

from pipedrift.clients.clock import wall_ms

__all__ = ["wall_ms"]
