"""Text with commas, semicolons, tabs, bars or spaces between its cells."""

import csv
import io
import re
import tempfile
import weakref
from bisect import bisect
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from itertools import accumulate, islice

import pyarrow as pa
from pyarrow import csv as arrow_csv

from pipedrift.errors import InputError
from pipedrift.inputs.epochs import as_count
from pipedrift.inputs.files.formats.aligned import AlignedColumns, words_of
from pipedrift.inputs.files.formats.grid import (
    HEAD_CELLS,
    HEAD_ROWS,
    Block,
    Expected,
    holds_data,
    is_comment,
    take_rows,
)
from pipedrift.inputs.files.formats.stream import CHUNK_BYTES, Stream
from pipedrift.notation.dates import looks_like_time
from pipedrift.notation.numbers import looks_like_number

_SEPARATORS = "\t;,| "
_SMALL_RUN_BYTES = 2**15
_PARSING_THREADS = 2  # more only wait for the thread that cuts the lines
_ARROW_TYPES: dict[Expected, pa.DataType] = {
    "text": pa.string(),
    "label": pa.dictionary(pa.int32(), pa.string()),
    "number": pa.float64(),
    "utc time": pa.timestamp("ms", "UTC"),
    "local time": pa.timestamp("ms"),
}


class _IndexedText:
    """A file's decoded text, in which any line is found at once. For files of many tables."""

    def __init__(self, stream: Stream) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lines, self._offsets = [0], [0]
        for data in stream.lines(_SMALL_RUN_BYTES):
            self._offsets.append(self._offsets[-1] + self._file.write(data))
            self._lines.append(self._lines[-1] + data.count(b"\n"))

    def runs(self, skipped: int) -> Iterator[bytes]:
        """Chunks of lines after `skipped`: small at first, since the next table may begin soon."""
        at, step, last = bisect(self._lines, skipped) - 1, 1, len(self._lines) - 1
        skipped -= self._lines[at]
        while at < last:
            end = min(at + step, last)
            self._file.seek(self._offsets[at])
            yield from _skip([self._file.read(self._offsets[end] - self._offsets[at])], skipped)
            at, step, skipped = end, min(2 * step, CHUNK_BYTES // _SMALL_RUN_BYTES), 0


class Delimited:
    def __init__(
        self,
        stream: Stream,
        stem: str,
        separator: str | None = None,
        top: int = 0,
        copy: _IndexedText | None = None,
        head_rows: int = HEAD_ROWS,
    ) -> None:
        self.name, self.stem, self.top = stream.name, stem, top
        self._stream, self._copy, self._given = stream, copy, separator
        runs = copy.runs(top) if copy else stream.lines(_SMALL_RUN_BYTES)
        every = (line for data in runs for line in data.decode().split("\n")[:-1])
        lines = [str(line) for line in take_rows(every, head_rows, 8 * HEAD_CELLS)]
        if not top and len(lines) < head_rows and not any(line.strip() for line in lines):
            raise InputError(f"{self.name}: the file is empty")
        if any("\0" in line.rstrip("\0") for line in lines[:5]):
            raise InputError(f"{self.name}: not text; give CSV, JSON, Parquet or .xlsx")
        self._separator = separator or _likeliest_separator(lines)
        self.separator: str | None = self._separator
        self._split: Callable[[str], list[str]] = partial(_split, separator=self._separator)
        if self._separator == " ":
            self._split = AlignedColumns(lines).split
        # Line by line, so that a stray quote in a title cannot swallow the table.
        self.head = list(map(self._split, self._unwrapped(lines)))

    def _unwrapped(self, lines: list[str]) -> list[str]:
        """Join a header whose quoted titles have line breaks. Empty lines keep the count."""
        opens_title = re.compile(rf'(^|{re.escape(self._separator)})"[^"]*$').search
        start = None
        for n, line in enumerate(lines):
            odd = line.count('"') % 2
            if (odd or start is not None) and holds_data(self._split(line)):
                start = None
            elif odd and start is not None:
                lines[start : n + 1] = [" ".join(lines[start : n + 1]), *[""] * (n - start)]
                start = None
            elif odd and opens_title(line):
                start = n
        return lines

    def below(self, rows: int, head_rows: int = HEAD_ROWS) -> "Delimited":
        self._copy = self._copy or (_IndexedText(self._stream) if rows else None)
        proven = any(len(row) > 1 and any(map(looks_like_number, row)) for row in self.head[-5:])
        separator = self._given or (self._separator if proven and rows > self.top else None)
        return Delimited(self._stream, self.stem, separator, rows, self._copy, head_rows)

    def blocks(self, first_row: int, width: int, wanted: Mapping[int, Expected]) -> Iterator[Block]:
        line = self.top + first_row + 1
        runs = self._copy.runs(line - 1) if self._copy else _skip(self._stream.lines(), line - 1)
        whole = (
            row
            for row in self.head[first_row:][:HEAD_ROWS]
            if len(row) >= width and holds_data(row)
        )
        full = min(whole, key=lambda row: row.count(""), default=[])
        for data, columns in _parsed_ahead(partial(self._by_arrow, width, wanted), runs):
            uneven: list[int] = []
            if columns is None:
                columns, uneven = self._row_by_row(data, width, wanted, full)
            rows = len(next(iter(columns.values())))
            lines = cache(partial(data.split, b"\n"))

            def cells(row: int, lines: Callable[[], list[bytes]] = lines) -> list[str]:
                return self._split(lines()[row].decode())

            yield Block(line, rows, columns, cells, uneven)
            line += rows

    def _by_arrow(
        self, width: int, wanted: Mapping[int, Expected], data: bytes
    ) -> dict[int, pa.Array] | None:
        quoted = b'"' in data
        if self._separator == " " or (quoted and (data.count(b'"') % 2 or b' "' in data)):
            return None
        if data.startswith(b"#") or (b"#" in data and b"\n#" in data):
            return None
        names = [str(n) for n in range(width)]
        typed = {names[n]: _ARROW_TYPES[expected] for n, expected in wanted.items()}
        attempts = [typed]
        for failing in (pa.types.is_timestamp, pa.types.is_floating):
            if any(map(failing, attempts[-1].values())):
                attempts.append(
                    {n: pa.string() if failing(t) else t for n, t in attempts[-1].items()}
                )
        for types in attempts:
            try:
                parsed = arrow_csv.read_csv(
                    pa.py_buffer(data),
                    arrow_csv.ReadOptions(
                        column_names=names, use_threads=False, block_size=len(data) + 1
                    ),
                    arrow_csv.ParseOptions(
                        delimiter=self._separator,
                        newlines_in_values=quoted,
                        ignore_empty_lines=False,
                    ),
                    arrow_csv.ConvertOptions(
                        include_columns=list(types),
                        column_types=types,
                        null_values=[""],
                        strings_can_be_null=True,
                        check_utf8=False,
                    ),
                )
            except pa.ArrowInvalid:
                continue
            if quoted and parsed.num_rows != data.count(b"\n"):
                return None
            return {
                n: column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
                for n, column in zip(wanted, parsed.columns, strict=True)
            }
        return None

    def _row_by_row(
        self, data: bytes, width: int, wanted: Iterable[int], full: list[str]
    ) -> tuple[dict[int, pa.Array], list[int]]:
        """For rows of uneven length, comments, padding, and line breaks in quoted cells.

        Also returns the rows that do not fit the header. `full` is a complete row to compare with.
        """
        rows: list[list[str]] = []
        uneven = []
        lines = iter(data.decode().split("\n")[:-1])
        waiting: list[str] = []
        while (text := waiting.pop(0) if waiting else next(lines, None)) is not None:
            extra = 0
            if text.count('"') % 2:
                waiting += islice(lines, max(20 - len(waiting), 0))
                odd = [n for n, each in enumerate(waiting) if each.count('"') % 2]
                # A quote that swallows whole rows was a stray one.
                if odd and not any(
                    w.count(self._separator) >= width - 1 for w in waiting[: odd[0] + 1]
                ):
                    extra = odd[0] + 1
                    text, waiting = " ".join([text, *waiting[:extra]]), waiting[extra:]
            row = [] if is_comment(text.lstrip()) else self._split(text)
            if any(row[width:]) or (1 < len(row) < width and _is_shifted(row, full[:width])):
                uneven.append(len(rows))
            full = row if len(row) >= width and row[-1][-1:].isdigit() else full
            rows += [row, *[[]] * extra]
        columns = {
            n: pa.array([row[n] or None if n < len(row) else None for row in rows], pa.string())
            for n in wanted
        }
        return columns, uneven


def _is_shifted(row: list[str], full: list[str]) -> bool:
    """Whether a short row has lost a cell in its middle, and not just the empty ones at its end.

    Its last numbers are then nearer to those further right in a full row.
    """

    def distance(one: str, other: str) -> float:
        a, b = (as_count(cell) if looks_like_number(cell) else None for cell in (one, other))
        if a is None or b is None:
            return float(b is not None) if a is None else len(row)  # a number among texts
        return abs(a - b) / (abs(a) + abs(b) or 1)

    cells = filter(all, zip(row, full, full[len(full) - len(row) :], strict=False))
    gains = [distance(cell, own) - distance(cell, right) for cell, own, right in cells]
    return max(accumulate(reversed(gains)), default=0) > 0


def _skip(runs: Iterable[bytes], lines: int) -> Iterator[bytes]:
    for data in runs:
        start = 0
        while lines and start < len(data):
            start, lines = data.index(b"\n", start) + 1, lines - 1
        if start < len(data):
            yield data[start:]


def _parsed_ahead(
    parse: Callable[[bytes], dict[int, pa.Array] | None], runs: Iterable[bytes]
) -> Iterator[tuple[bytes, dict[int, pa.Array] | None]]:
    """Each run with its columns. Long runs are parsed ahead, on other cores."""
    waiting: deque[tuple[bytes, Future[dict[int, pa.Array] | None]]] = deque()
    with ThreadPoolExecutor(_PARSING_THREADS) as pool:
        for data in runs:
            if len(data) < CHUNK_BYTES // 2 and not waiting:
                yield data, parse(data)
                continue
            waiting.append((data, pool.submit(parse, data)))
            if len(waiting) > _PARSING_THREADS:
                data, parsed = waiting.popleft()
                yield data, parsed.result()
        for data, parsed in waiting:
            yield data, parsed.result()


def _likeliest_separator(lines: list[str]) -> str:
    if lines and (stated := re.fullmatch(r'"?sep=(.)"?', lines[0])):  # as Excel takes it
        return stated[1]
    # A header, if there is one, is among the first lines, and the data are among the last.
    lines = lines[:40] + [line for line in lines[40:] if line.strip(_SEPARATORS)][-30:]
    present = [each for each in _SEPARATORS if any(each in line for line in lines)] or [","]
    return max(present, key=lambda each: _score([_split(x, each) for x in lines], each))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return words_of(line)
    if '"' not in line:
        return [cell.strip().strip("\0\x1a") for cell in line.split(separator)] if line else []
    try:
        reader = csv.reader(io.StringIO(line), delimiter=separator, skipinitialspace=True)
        return [cell.strip().strip("\0\x1a") for cell in next(reader, [])]
    except csv.Error:
        return [line[:1000]]


def _score(rows: list[list[str]], separator: str) -> tuple[float, int]:
    """Rate a separator. The right one leaves times and numbers intact, in rows of equal width."""
    body = [row for row in rows if any(row)][-30:]
    widths = Counter(len(row) for row in body)
    width, _ = widths.most_common(1)[0] if widths else (0, 0)
    if width < 2:
        return -1.0, 0
    cells = [cell for row in body for cell in row[:40] if cell]
    whole = sum(looks_like_number(cell) or looks_like_time(cell) for cell in cells)
    mixed = sum(any(other in cell for other in "\t;|") for cell in cells)
    timed = any(map(looks_like_time, cells))
    headed = any(len(row) == width and not any(map(looks_like_number, row)) for row in rows)
    score = (whole - 2 * mixed) / max(len(cells), 1) + timed + headed / 2
    return score - (separator == " ") * 0.6, width
