"""`[watch]`: how `pipedrift watch` follows its source."""

from typing import Self

from pydantic import AwareDatetime, Field, SecretStr, model_validator

from pipedrift.config.fields import Duration, Period, Table


class SqlHistory(Table):
    """`[watch.sql]`: a table or a view of readings."""

    url: SecretStr  # SQLAlchemy's, which may hold a password
    password: SecretStr | None = None
    table: str = Field(min_length=1)
    table_schema: str | None = None
    time_column: str = "time"
    tag_column: str | None = None  # without it, each tag is a column
    value_column: str = "value"
    quality_column: str | None = None

    @model_validator(mode="after")
    def _columns_suit_the_layout(self) -> Self:
        if not self.tag_column and self.model_fields_set & {"value_column", "quality_column"}:
            raise ValueError("value_column and quality_column need tag_column")
        return self


class WatchSettings(Table):
    interval: Period = 10.0
    # Over a day, as daily exports may come tag by tag.
    backfill_wait: Duration = 48 * 3600.0
    since: AwareDatetime | None = None  # where a first start begins in InfluxDB or SQL
    sql: SqlHistory | None = None
