"""Sensors that fail together, as when a link or a power supply does, are one outage."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from msgspec import structs

from pipedrift.engine.results import Alert
from pipedrift.notation.text import listing


def outage_key(alert: Alert) -> str:
    """The same for the sensor faults that fired at one time. Any other alert has its own."""
    if alert.kind == "sensor_fault" and alert.state == "firing":
        return str(alert.time)
    return f"{alert.section}\n{alert.id}\n{alert.state}"


def by_outage(alerts: Iterable[Alert]) -> dict[str, list[Alert]]:
    """By `outage_key`, in the order given."""
    groups = defaultdict(list)
    for alert in alerts:
        groups[outage_key(alert)].append(alert)
    return groups


def for_all(alert: Alert, outage: Sequence[Alert]) -> Alert:
    """One alert of an outage, with a message that covers all of its alerts."""
    tags = dict.fromkeys(each.sensor or "" for each in outage)
    sections = dict.fromkeys(each.section for each in outage)
    if len(outage) == 1:
        return alert
    if len(tags) == 1:
        return structs.replace(alert, message=f"{alert.message} It serves {listing(sections, 12)}.")
    lead = f"One outage: {len(tags)} sensors of {listing(sections, 12)} failed together"
    return structs.replace(alert, message=f"{lead} ({listing(tags, 12)}). {alert.message}")
