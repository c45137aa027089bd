"""The top of a page: how fresh the data are, and which alerts are open."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, get_args

from pipedrift.engine.results import Alert, Severity
from pipedrift.notation.text import counted
from pipedrift.notation.times import DAY_MS, HOUR_MS, YEAR_DAYS
from pipedrift.report import wording
from pipedrift.report.excerpt import Excerpt
from pipedrift.report.local_time import with_local_times
from pipedrift.report.outages import by_outage, for_all

_ENDED_MS = 30 * DAY_MS  # an export of last month still counts as current
# A unit, its days, and from how many of it on it is used.
_SPANS = (("year", YEAR_DAYS, 2), ("month", YEAR_DAYS / 12, 6), ("day", 1, 2))
_FOR_SO_LONG = re.compile(r"(?<= for )([\d.]+) (h|min)\b")


@dataclass(frozen=True)
class Live:
    """What a running monitor adds to its page. Times are in ms."""

    newest: int | None  # reading
    old_after: int  # the silence that is no longer usual
    problems: Sequence[str]  # why it is not ready
    remarks: Sequence[str]
    can_write: bool


class OpenAlert(NamedTuple):
    """A row of the list: one alert, or all of one outage."""

    alert: Alert
    excerpt: Excerpt
    ids: list[str]
    message: str
    acknowledgement: tuple[int, str] | None  # its time and note
    shelving: tuple[int, str, str] | None  # its end, note and id
    shelving_ids: list[str]


def rank(severity: Severity) -> int:
    """A sort key: the most severe first."""
    return -get_args(Severity).index(severity)


def span_text(span: float) -> str:
    """A duration in ms, as `5 min` or `8 months`."""
    for name, days, least in _SPANS:
        if (count := int(span / DAY_MS / days)) >= least:
            return counted(count, name)
    return (
        f"{span // HOUR_MS:.0f} h" if span >= 2 * HOUR_MS else f"{max(span, 0) // 60_000:.0f} min"
    )


def ended_text(newest: int | None, now: int, since: str = "ago") -> str:
    """A warning that the data are old. Empty while they are recent."""
    if newest is None or now - newest < _ENDED_MS:
        return ""
    return (
        f"The data ended on {wording.date_text(newest)}, {span_text(now - newest)} {since}. "
        "All that follows is as of then."
    )


def present_message(alert: Alert, excerpt: Excerpt, now: int) -> str:
    """An open alert's message, with the figures that have moved on since it fired."""
    message, e = with_local_times(alert.message), excerpt.latest
    if alert.kind in ("sensor_fault", "no_data"):

        def longer(found: re.Match[str]) -> str:
            then = float(found[1]) * (HOUR_MS if found[2] == "h" else 60_000)
            return span_text(then + max(now - alert.time, 0))

        return _FOR_SO_LONG.sub(longer, message, 1)
    if not e or (e.time or 0) <= alert.time:
        return message
    if alert.kind == "resistance_drift" and e.resistance_change is not None:
        change = wording.signed_percent(e.resistance_change)
        return f"The resistance is now {change} against its baseline. At first: {message}"
    if alert.kind == "deposit" and e.deposit_m is not None:
        layer = excerpt.section.thickness_unit.text(e.deposit_m)
        return f"The deposit is now {layer} thick. At first: {message}"
    return message


def open_alerts(fleet: Sequence[Excerpt], now: int) -> list[OpenAlert]:
    """The worst first; among equals the unacknowledged, and then the newest. Shelved ones last."""
    by_id, rows = {each.section.id: each for each in fleet}, []
    alerts = [alert for each in fleet for alert in each.alerts.open]
    for is_shelved in (False, True):
        some = (a for a in alerts if (a.id in by_id[a.section].shelvings) == is_shelved)
        for outage in by_outage(some).values():
            alert, excerpt = outage[0], by_id[outage[0].section]
            seen = [by_id[each.section].acknowledgements.get(each.id) for each in outage]
            rows.append(
                OpenAlert(
                    alert,
                    excerpt,
                    [each.id for each in outage],
                    present_message(for_all(alert, outage), excerpt, now),
                    next(filter(None, seen), None),
                    excerpt.shelvings.get(alert.id),
                    [by_id[x.section].shelvings[x.id][2] for x in outage if is_shelved],
                )
            )
    return sorted(
        rows,
        key=lambda x: (
            bool(x.shelving),
            rank(x.alert.severity),
            bool(x.acknowledgement),
            -x.alert.time,
        ),
    )
