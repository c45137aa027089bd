"""Grids from typed sources: Parquet, Arrow files and pandas frames."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa

from pipedrift.config.connections.limits import Limits
from pipedrift.errors import InputError, PipedriftError
from pipedrift.inputs.files.formats.arrays import as_text
from pipedrift.inputs.files.formats.grid import (
    BLOCK_ROWS,
    HEAD_CELLS,
    HEAD_ROWS,
    Block,
    Expected,
    RowGrid,
    cell_text,
    column_of,
)
from pipedrift.inputs.files.formats.stream import check_expansion

_BATCH_CELLS = 2_000_000


@contextmanager
def readable(name: str, kind: str) -> Iterator[None]:
    """These libraries raise errors of many types on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except PipedriftError:
        raise
    except Exception as error:
        raise InputError(f"{name}: not a readable {kind} ({error!s:.200})") from None


class BatchGrid:
    """A grid of Arrow batches. Its header is row 1, and there is no other."""

    def __init__(
        self,
        name: str,
        stem: str,
        names: list[str],
        batches: Callable[[], Iterable[pa.RecordBatch]],
    ) -> None:
        self.name, self.stem, self._batches, self.top = name, stem, batches, 0
        self.separator: str | None = None
        self.head = [[each.strip() for each in names]]
        rows = min(HEAD_ROWS, max(HEAD_CELLS // max(len(names), 1), 10))
        with readable(name, "table"):
            for batch in islice(filter(len, batches()), 1):
                self.head += _rows_of(batch[:rows])

    def blocks(self, first_row: int, width: int, wanted: Mapping[int, Expected]) -> Iterator[Block]:
        line, batches = 2, iter(self._batches())
        while True:
            with readable(self.name, "table"):
                if (whole := next(batches, None)) is None:
                    return
                batch = whole[max(first_row + 1 - line, 0) :]
                columns = {n: _plain(batch.column(n)) for n in wanted}

            def cells(row: int, batch: pa.RecordBatch = batch) -> list[str]:
                return _rows_of(batch[row : row + 1])[0]

            line += len(whole)
            if len(batch):
                yield Block(line - len(batch), len(batch), columns, cells)

    def below(self, rows: int, head_rows: int = HEAD_ROWS) -> "RowGrid | BatchGrid":
        def as_rows(skipped: int) -> Iterator[Sequence[Any]]:
            every = (row for batch in self._batches() for row in _rows_of(batch))
            return islice(every, skipped - 1, None)

        return RowGrid(self.name, self.stem, as_rows, rows) if rows else self


def _rows_of(batch: pa.RecordBatch) -> list[list[str]]:
    def texts(column: pa.Array) -> list[str]:
        if pa.types.is_timestamp(column.type):
            column = as_text(column)
        return list(map(cell_text, column.to_pylist()))

    return [list(row) for row in zip(*map(texts, map(_plain, batch.columns)), strict=True)]


def _plain(column: pa.Array) -> pa.Array:
    """As text, a float, an integer or a time in milliseconds."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _plain(column.dictionary_decode())
    if pa.types.is_timestamp(kind):
        return column.cast(pa.timestamp("ms", kind.tz and "UTC"), safe=False)
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return column.cast(pa.float64())
    if pa.types.is_integer(kind):
        return column
    if pa.types.is_nested(kind) or pa.types.is_duration(kind):
        return column_of(column.to_pylist())
    return column.cast(pa.string())


def _rows_at_once(names: list[str]) -> int:
    return min(2 * BLOCK_ROWS, max(_BATCH_CELLS // max(len(names), 1), 100))


def parquet(path: Path, name: str, stem: str, limits: Limits) -> BatchGrid:
    from pyarrow.parquet import ParquetFile

    with readable(name, "Parquet file"), ParquetFile(path) as file:
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_expansion(name, path.stat().st_size, sum(g.total_byte_size for g in groups), limits)
        names = file.schema_arrow.names

    def batches() -> Iterator[pa.RecordBatch]:
        # Open only while it is read: Windows cannot delete an open copy from an archive.
        with ParquetFile(path) as file:
            yield from file.iter_batches(_rows_at_once(names))

    return BatchGrid(name, stem, names, batches)


def feather(path: Path, name: str, stem: str, limits: Limits) -> BatchGrid:
    """Arrow's own file, which is Feather from version 2."""
    with readable(name, "Feather file"), pa.OSFile(str(path)) as source:
        names = pa.ipc.open_file(source).schema.names

    def batches() -> Iterator[pa.RecordBatch]:
        with pa.OSFile(str(path)) as source:
            file, expanded = pa.ipc.open_file(source), 0
            for batch in map(file.get_batch, range(file.num_record_batches)):
                expanded += batch.nbytes
                check_expansion(name, path.stat().st_size, expanded, limits)
                yield batch

    return BatchGrid(name, stem, names, batches)


def frame(data: Any) -> BatchGrid:
    """A pandas frame. In it NaN is no reading, as an empty cell is in a file."""
    if data.index.dtype.kind not in "iu" or any(data.index.names):
        data = data.reset_index(allow_duplicates=True)
    columns = []
    for _, cells in data.items():
        try:
            columns.append(pa.array(cells, from_pandas=True))
        except (pa.ArrowInvalid, pa.ArrowTypeError):
            columns.append(column_of(cells.astype(object).where(cells.notna(), None).tolist()))
    names = [str(each) for each in data.columns]
    whole = pa.table(columns, names=names)
    return BatchGrid("the frame", "", names, lambda: whole.to_batches(_rows_at_once(names)))
