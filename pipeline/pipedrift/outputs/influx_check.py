"""Try InfluxDB as the service and `replay` will use it."""

from collections.abc import Iterator
from contextlib import closing

from pipedrift.clients.clock import wall_ms
from pipedrift.clients.influx import AccessDenied, Influx, QueryRefused
from pipedrift.clients.influxql import read_pages
from pipedrift.config.settings import Settings
from pipedrift.engine.results import Estimate
from pipedrift.outputs.points import MEASUREMENTS

_TRIED_SPAN_MS = 1000


def check_influxdb(settings: Settings) -> Iterator[str]:
    """What was found, a sentence each. Changes nothing; raises ServerError.

    A token that can only write gets a warning but passes, since the service runs with it.
    """
    bucket, history = settings.influxdb.bucket, settings.input.history
    with closing(Influx(settings.influxdb)) as influx:
        yield influx.check()
        try:
            _read(influx, MEASUREMENTS[Estimate], bucket)
        except (AccessDenied, QueryRefused) as error:
            yield (
                "Warning: results cannot be read back, so the live page will lack its history. "
                f"{error}"
            )
        else:
            yield f"It answers queries on {bucket!r}."
        if history:
            _read(influx, history.measurement, history.bucket)
            yield f"It answers queries for the readings in {history.measurement!r}."


def _read(influx: Influx, measurement: str, bucket: str | None) -> None:
    now = wall_ms()
    next(read_pages(influx, "*", measurement, [], now - _TRIED_SPAN_MS, now, bucket=bucket), None)
