"""InfluxQL that every version of InfluxDB answers in full."""

import re
from collections.abc import Iterator
from typing import Any

from pipedrift.clients.clock import wall_ms
from pipedrift.clients.influx import Influx, QueryRefused, quoted
from pipedrift.errors import InputError
from pipedrift.notation.times import DAY_MS

_NS = 10**6  # in a millisecond
_END_OF_TIME_MS = (2**63 - 2) // _NS
# InfluxDB 3 Core reads at most 432 files in a query. It writes one for every ten minutes, and
# more where data came late, so a day is safe as a rule and ten minutes always.
_LEAST_SLICE_MS = 600_000
_TOO_WIDE = re.compile(r"file limit|too many|exceed", re.I)

Page = tuple[list[str], list[list[Any]]]  # column names, and rows that begin with the time in ns


def literal(text: str) -> str:
    """A string in a statement. InfluxDB 3.0 to 3.6 ignore bound parameters."""
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'").replace("\n", "\\n") + "'"


def read_pages(
    influx: Influx,
    columns: str,
    measurement: str,
    conditions: list[str],
    since: int | None,
    until: int | None,
    *,
    bucket: str | None = None,
    slice_ms: int = DAY_MS,
    page_rows: int = 50_000,
) -> Iterator[Page]:
    """Every row from `since` to before `until` once, oldest first.

    It asks for one slice of time after another. The slice widens over stretches without rows,
    and narrows where the server refuses it.
    """
    policy = influx.retention_policy(bucket)
    source = (f"{quoted(policy)}." if policy else "") + quoted(measurement)
    start, end = (since or 0) * _NS, (_END_OF_TIME_MS if until is None else until) * _NS
    usual = width = slice_ms * _NS
    limit = page_rows
    while start < end:
        stop = min(start + width, end)
        where = " AND ".join([f"time >= {start}", f"time < {stop}", *conditions])
        try:
            series = influx.query(
                f"SELECT {columns} FROM {source} WHERE {where} ORDER BY time LIMIT {limit}",
                bucket,
                "ns",
            )
        except QueryRefused as refusal:
            asked = stop - start
            if asked <= _LEAST_SLICE_MS * _NS or not (
                asked > min(usual, DAY_MS * _NS) or _TOO_WIDE.search(str(refusal))
            ):
                raise
            if until is None and start > (wall_ms() + DAY_MS) * _NS:
                return
            width = asked // 4
            usual = min(usual, width)
            continue
        if not (rows := series[0].get("values") if series else None):
            start, width = stop, 2 * width
            continue
        width = usual
        if len(rows) < limit and not series[0].get("partial"):
            yield series[0]["columns"], rows
            start = stop
            continue
        # The page may end amid the rows of one moment, so the next begins with that moment.
        last = rows[-1][0]
        if whole := [row for row in rows if row[0] < last]:
            yield series[0]["columns"], whole
        elif len(rows) < limit:
            raise InputError(
                "one moment has more rows than InfluxDB returns; raise its max-row-limit"
            )
        start, limit = last, page_rows if whole else 2 * limit
