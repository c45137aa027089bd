"""Take results to InfluxDB, the result topics and the receivers. None waits for another."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipedrift.service.delivery.core import Delivery

__all__ = ["Delivery"]


def __getattr__(name: str) -> Any:
    """On first use, since modules that `core` imports need this package's smaller ones."""
    if name != "Delivery":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from pipedrift.service.delivery.core import Delivery

    return Delivery
