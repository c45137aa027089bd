"""Space-separated columns, in which an empty cell shows only by position."""

import re
from bisect import bisect_left, bisect_right
from itertools import groupby
from statistics import mode

from pipedrift.inputs.files.formats.grid import holds_data

# Quoted text, a date with its clock, a title with its unit, or a word.
_CELL = re.compile(
    r'"[^"]*"|\d+[-./]\w+[-./]\d+ \d+:[\d:.,]+(?: ?[AP]M)?\S*|\d+:[\d:.,]+ [AP]M\b'
    r"|[^\s\[(]\S* [\[(][^\d\s][^\])]*[\])]|\S+"
)
_PADDED_CELL = re.compile(r"\S+(?: \S+)*")  # which may hold single spaces
_TWO_WORDS = re.compile(r"[^\W\d] [^\W\d]")
_BLANKS = ("nan", "NaN", "NA")  # as numpy, pandas and R keep an empty cell's place


def words_of(line: str, cell: re.Pattern[str] = _CELL) -> list[str]:
    return [text.strip('"\0\x1a') for text in cell.findall(line)]


class AlignedColumns:
    """Where the columns lie, going by the longest run of data among a file's first lines."""

    def __init__(self, lines: list[str]) -> None:
        lines = [line for line in lines if line.strip()]
        self._titles = {line for line in lines if not holds_data(words_of(line))}
        runs = (list(run) for _, run in groupby(lines, self._titles.__contains__))
        data = max((run for run in runs if run[0] not in self._titles), key=len, default=[""])
        self._width = mode(len(words_of(line)) for line in data)
        self._spans: list[tuple[int, int]] = []
        for start, end in sorted({cell.span() for line in data for cell in _CELL.finditer(line)}):
            if self._spans and start <= self._spans[-1][1]:
                start, end = self._spans[-1][0], max(end, self._spans.pop()[1])
            self._spans.append((start, end))
        if len(self._spans) < self._width or not any("  " in line.strip() for line in data):
            self._spans = []
            return
        for line in lines[: lines.index(data[0])][-2:]:
            # A column that is blank so far shows only in the header.
            titles = {cell.span(): self._under(cell) for cell in _PADDED_CELL.finditer(line)}
            if len({n for found in titles.values() if len(found) == 1 for n in found}) == len(
                self._spans
            ):
                self._spans = sorted(self._spans + [s for s, found in titles.items() if not found])
        self._width = len(self._spans)

    def split(self, line: str) -> list[str]:
        return ["" if cell in _BLANKS else cell for cell in self._cells(line)]

    def _cells(self, line: str) -> list[str]:
        """Split by word count where that fits, else by position, else into plain words."""
        words = words_of(line)
        if line in self._titles:
            for cells in (words_of(line, _PADDED_CELL), words):
                if len(cells) == self._width:
                    return cells
        elif len(words) == self._width and not _TWO_WORDS.search(line):
            return words
        cells = [""] * self._width
        for word, found in zip(words, map(self._under, _CELL.finditer(line)), strict=True):
            if len(found) != 1:
                return words
            cells[found[0]] = f"{cells[found[0]]} {word}".lstrip()
        return cells if words else []

    def _under(self, cell: re.Match[str]) -> range:
        """The columns that it overlaps."""
        first = bisect_right(self._spans, cell.start(), key=lambda span: span[1])
        return range(first, bisect_left(self._spans, cell.end(), key=lambda span: span[0]))
