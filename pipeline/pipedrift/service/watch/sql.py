"""Follow a table or a view of readings. Names are quoted, and all values are bound."""

import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd
import sqlalchemy as sa

from pipedrift.config.connections.input import InputSettings
from pipedrift.config.connections.watch import SqlHistory
from pipedrift.config.settings import Settings
from pipedrift.engine.readings import Readings
from pipedrift.errors import ConfigError, InputError, ServerError
from pipedrift.inputs.files import read_exports
from pipedrift.inputs.intake import Intake

_PAGE_CELLS = 200_000
_FILTERED_TAGS = 900  # Oracle takes 1,000 values in a list, and an old SQLite 999 in all
# What `[input]` says of cells. The rest of it describes files.
_CELL_KEYS = ("timezone", "force_timezone", "decimal", "good_quality", "duplicates", "time_unit")


class SqlTable:
    """A `Source`. Its rows are understood as those of an export are."""

    def __init__(self, settings: Settings, sql: SqlHistory) -> None:
        self.name = f"the table {sql.table!r}"
        self.position: dict[str, str] = {}
        options = InputSettings().model_copy(
            update={key: getattr(settings.input, key) for key in _CELL_KEYS}
        )
        self._settings, self._sql = settings.model_copy(update={"input": options}), sql
        try:
            url = sa.make_url(sql.url.get_secret_value())
            self._url = url.set(password=sql.password.get_secret_value()) if sql.password else url
            self._engine = sa.create_engine(self._url, poolclass=sa.NullPool)
        except ImportError as error:
            raise ConfigError(f"watch.sql.url needs the driver {error.name}; install it") from None
        except (sa.exc.ArgumentError, ValueError):
            raise ConfigError(
                'watch.sql.url: write it as "postgresql+pg8000://user@host/database"'
            ) from None
        long = {"tag": sql.tag_column, "value": sql.value_column, "quality": sql.quality_column}
        named = long if sql.tag_column else {tag: tag for tag in settings.tags}
        columns = {"time": sql.time_column} | {k: v for k, v in named.items() if v}
        self._titles = list(columns)
        # Named with their table, since SQLite takes an unknown quoted name alone for a text.
        self._table = sa.table(
            sql.table, *map(sa.column, columns.values()), schema=sql.table_schema
        )
        self._columns = [self._table.c[name] for name in columns.values()]

    def read(self, since: int) -> Iterator[Readings]:
        time, tags = self._columns[0], self._settings.tags
        query = sa.select(*self._columns).order_by(time)
        if self._sql.tag_column and len(tags) <= _FILTERED_TAGS:
            query = query.where(self._columns[1].in_(tags))
        try:
            with self._engine.connect() as connection:
                if (newest := connection.scalar(sa.select(sa.func.max(time)))) is None:
                    return
                rows = connection.execution_options(stream_results=True).execute(
                    query.where(time >= self._bound(since, newest))
                )
                for page in rows.partitions(max(_PAGE_CELLS // len(self._columns), 100)):
                    yield from self._readings(page)
        except (sa.exc.SQLAlchemyError, OSError) as error:
            raise ServerError(f"Cannot read {self.name}: {self._cause(error)}") from None

    def _bound(self, since: int, example: Any) -> Any:
        """In the column's own type, and never later than `since`."""
        moment = datetime.fromtimestamp(since // 1000, UTC)
        if isinstance(example, datetime):
            if example.tzinfo:
                return moment
            # An hour more, so that a repeated hour is seen both times.
            local = moment.astimezone(ZoneInfo(self._settings.input.timezone or "UTC"))
            return local.replace(tzinfo=None) - timedelta(hours=2)
        if isinstance(example, str) and re.match(r"\d{4}-\d\d-\d\d", example):
            return (moment - timedelta(days=1)).date().isoformat()  # right under any offset
        for per_second in (1, 10**3, 10**6, 10**9) if pd.api.types.is_number(example) else ():
            if 10**8 < example / per_second < 10**10:
                return since // 1000 * per_second
        raise ConfigError(
            f"watch.sql.time_column holds {example!r:.40}; give timestamps, ISO 8601 texts or "
            "Unix times, through a view if need be"
        )

    def _readings(self, page: Sequence[Any]) -> Iterator[Readings]:
        frame = pd.DataFrame.from_records(map(tuple, page), columns=self._titles, coerce_float=True)
        if getattr(page[0][0], "tzinfo", None):
            frame["time"] = pd.to_datetime(frame["time"], utc=True)
        if self._sql.tag_column:
            frame["tag"] = frame["tag"].astype(str).str.strip()
            frame = frame[frame["tag"].isin(self._settings.tags)]
        else:
            frame = frame.dropna(how="all", subset=self._titles[1:])
        has_given = False
        try:
            for batch in read_exports([frame], self._settings, Intake()) if len(frame) else ():
                has_given = True
                yield batch
        except InputError as error:
            # After the last batch it can only say that all were bad, as they are in an outage.
            if not has_given:
                raise InputError(str(error).replace("the frame", self.name)) from None

    def _cause(self, error: Exception) -> str:
        said = " ".join(str(getattr(error, "orig", None) or error).split())
        options = self._url.normalized_query.items()
        secrets = [x for key, xs in options if re.search("pass|pwd|odbc", key, re.I) for x in xs]
        for secret in filter(None, (self._url.password, *secrets)):
            said = said.replace(secret, "***")
        return f"{said:.300}"
