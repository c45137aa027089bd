"""What every kind of file is turned into: rows to look at, and columns to read in blocks."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date, time, timedelta
from itertools import islice
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from pipedrift.inputs.files.formats.arrays import as_text, filled, numbers_of
from pipedrift.notation.dates import looks_like_time
from pipedrift.notation.numbers import looks_like_number

HEAD_ROWS, LONG_HEAD_ROWS = 300, 10_000  # the second, under a long preamble
HEAD_CELLS = 200_000  # fewer rows are looked at in a very wide grid
BLOCK_ROWS = 50_000
BLOCK_CELLS = 500_000
# Prefix of a typed number in a text column: its decimal mark is a point in any locale.
TYPED = "\x1f"
_CELL_ERROR = re.compile(r"#(N/A|NV\b|[A-Z/0]+[!?])")

# What a column is expected to hold. A grid may use that to parse faster, or give text anyway.
Expected = Literal["text", "label", "number", "utc time", "local time"]


class Block(NamedTuple):
    line: int  # of its first row, from 1
    rows: int
    columns: dict[int, pa.Array]
    cells: Callable[[int], list[str]]  # a whole row as text
    uneven: Sequence[int] = ()  # the rows whose cells do not fit under the header

    def first(self, rows: int) -> "Block":
        columns = {n: column[:rows] for n, column in self.columns.items()}
        return Block(self.line, rows, columns, self.cells, [n for n in self.uneven if n < rows])


class CellGrid(Protocol):
    name: str  # for messages
    stem: str  # a file that holds one tag may be named after it
    separator: str | None
    top: int  # how many rows of the file lie above `head`
    head: list[list[str]]

    def blocks(self, first_row: int, width: int, wanted: Mapping[int, Expected]) -> Iterator[Block]:
        """The rows from `head[first_row]` to the end. May be called again."""

    def below(self, rows: int, head_rows: int = HEAD_ROWS) -> "CellGrid":
        """The grid without the file's first rows."""


def cell_text(cell: Any) -> str:
    if cell is None:
        return ""
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return str(cell).strip()


def holds_data(row: Iterable[str]) -> bool:
    return any(looks_like_number(cell) or looks_like_time(cell) for cell in row if cell)


def is_comment(line: str) -> bool:
    """A spreadsheet's error, such as #N/A, is a cell."""
    return line.startswith("#") and not _CELL_ERROR.match(line)


def distinct(column: pa.Array) -> tuple[list[str], Any]:
    """A column's different texts, and each row's index into them."""
    column = as_text(column) if pa.types.is_timestamp(column.type) else column
    encoded = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
    # `strip` also removes the TYPED prefix.
    text_of = str.strip if pa.types.is_string(encoded.dictionary.type) else cell_text
    texts = list(map(text_of, encoded.dictionary.to_pylist()))
    index = numbers_of(encoded.indices, np.int32)
    if encoded.null_count:
        return [*texts, ""], np.where(filled(encoded.indices), index, len(texts))
    return texts, index


def column_of(cells: Sequence[Any]) -> pa.Array:
    """Python values of mixed types as one column of text."""
    texts = []
    for cell in cells:
        number = isinstance(cell, float) and math.isfinite(cell) and not cell.is_integer()
        text = TYPED + repr(float(cell)) if number else cell_text(cell)
        texts.append(text.encode(errors="replace") or None)
    return pa.array(texts, pa.binary()).cast(pa.string())


def take_rows(rows: Iterator[Sequence[Any]], most: int, cells: int) -> list[Sequence[Any]]:
    """Up to `most` rows, and fewer if they are so wide that they hold `cells`."""
    taken = []
    for row in islice(rows, most):
        taken.append(row)
        if (cells := cells - len(row)) < 0 and len(taken) >= 10:
            break
    return taken


class RowGrid:
    """A grid of Python values, from a sheet or a document."""

    def __init__(
        self,
        name: str,
        stem: str,
        rows: Callable[[int], Iterable[Sequence[Any]]],
        top: int = 0,
        head_rows: int = HEAD_ROWS,
    ) -> None:
        """`rows` gives all but that many first rows."""
        self.name, self.stem, self.top, self._rows = name, stem, top, rows
        self.separator: str | None = None
        head = take_rows(iter(rows(top)), head_rows, HEAD_CELLS)
        self.head = [list(map(cell_text, row)) for row in head]

    def blocks(self, first_row: int, width: int, wanted: Mapping[int, Expected]) -> Iterator[Block]:
        rows, line = iter(self._rows(self.top + first_row)), self.top + first_row + 1
        while chunk := take_rows(rows, BLOCK_ROWS, BLOCK_CELLS):
            columns = {
                n: _column([row[n] if n < len(row) else None for row in chunk], expected)
                for n, expected in wanted.items()
            }

            def cells(row: int, chunk: list[Sequence[Any]] = chunk) -> list[str]:
                return list(map(cell_text, chunk[row]))

            yield Block(line, len(chunk), columns, cells)
            line += len(chunk)

    def below(self, rows: int, head_rows: int = HEAD_ROWS) -> "RowGrid":
        return RowGrid(self.name, self.stem, self._rows, rows, head_rows)


def _column(cells: list[Any], expected: Expected) -> pa.Array:
    if expected == "number" and set(map(type, cells)) <= {float, type(None)}:
        return pa.array(cells, pa.float64())
    return column_of(cells)
