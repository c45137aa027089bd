"""Put readings in time order on disk, so that neither a file's size nor its order matters."""

import tempfile
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pipedrift.engine.readings import Readings
from pipedrift.hydraulics.types import Floats
from pipedrift.inputs.files.formats.arrays import Integers
from pipedrift.inputs.files.rows.numbers import ABSENT
from pipedrift.notation.times import DAY_MS

_BATCH_READINGS = 250_000
_MARK_READINGS = 4096


class _Run(NamedTuple):
    """Rows in time order. On disk: times, each row's tag if `tags` is None, the columns."""

    offset: int
    rows: int
    tags: Any
    marks: Integers  # the time of every `stride`th row
    stride: int


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._runs: list[_Run] = []
        self._size = 0
        self._spans: dict[int, tuple[int, int]] = {}
        self.may_repeat = False  # whether a tag may have two readings at one time
        self.times_on: dict[int, int] = {}  # about how many different times each day has

    def __len__(self) -> int:
        return len(self._runs)

    def truncate(self, length: int) -> None:
        """Forget what was added since the spool had this length."""
        del self._runs[length:]

    def add(self, time: Integers, columns: list[Floats], tags: Any, by_row: bool) -> None:
        """`tags` has an entry for each column, or `by_row` for each row of a single column."""
        if not len(time):
            return
        arrays: list[Any] = [time, *([tags.astype(np.int64)] if by_row else []), *columns]
        if (time[1:] < time[:-1]).any():
            order = np.argsort(time, kind="stable")
            arrays = [each[order] for each in arrays]
        self._survey(arrays[0], None if by_row else tags.tolist())
        stride = max(_MARK_READINGS // len(columns), 1)
        marks = arrays[0][::stride].copy()
        self._runs.append(_Run(self._size, len(time), None if by_row else tags, marks, stride))
        self._file.seek(self._size)
        for each in arrays:
            data = np.ascontiguousarray(each).data.cast("B")
            self._size += len(data)
            while data:
                data = data[self._file.write(data) :]

    def _survey(self, time: Integers, tags: list[int] | None) -> None:
        later = time[1:] > time[:-1]
        different = time if later.all() else time[np.append(True, later)]
        self.may_repeat |= tags is None or len(different) < len(time) or len(set(tags)) < len(tags)
        first, last = int(time[0]), int(time[-1])
        for tag in () if self.may_repeat else tags or ():
            low, high = self._spans.get(tag, (last + 1, first - 1))
            self.may_repeat |= first <= high and last >= low and low <= high
            self._spans[tag] = min(low, first), max(high, last)
        days = different // DAY_MS
        starts = np.append(0, np.flatnonzero(days[1:] != days[:-1]) + 1)
        counts = np.diff(starts, append=len(days))
        for day, count in zip(days[starts].tolist(), counts.tolist(), strict=True):
            self.times_on[day] = max(self.times_on.get(day, 0), count)

    def batches(self) -> Iterator[tuple[Readings, float]]:
        """Batches that follow each other in time, each with the share done."""
        marks = np.sort(np.concatenate([run.marks for run in self._runs]))
        step = _BATCH_READINGS // _MARK_READINGS
        bounds = [*np.unique(marks[step::step]).tolist(), 2**63 - 1]
        done = np.zeros(len(self._runs), np.int64)
        rows = np.array([run.rows for run in self._runs])
        starts = np.array([run.marks[0] for run in self._runs])
        for number, bound in enumerate(bounds, 1):
            parts = []
            for index in np.flatnonzero((starts < bound) & (done < rows)).tolist():
                part, done[index] = self._read(self._runs[index], int(done[index]), bound)
                parts.append(part)
            yield Readings.concatenate(parts), number / len(bounds)

    def close(self) -> None:
        self._file.close()

    def _read(self, run: _Run, start: int, bound: int) -> tuple[Readings, int]:
        most = min(int(run.marks.searchsorted(bound)) * run.stride, run.rows)
        time = self._fill(np.empty(max(most - start, 0), np.int64), run, 0, start)
        time = time[: time.searchsorted(bound)]
        count = len(time)
        if run.tags is None:
            tag = self._fill(np.empty(count, np.int64), run, 1, start)
            value = self._fill(np.empty(count), run, 2, start)
        else:
            columns = np.empty((len(run.tags), count))
            for column, row in enumerate(columns, 1):
                self._fill(row, run, column, start)
            tag, value = np.repeat(run.tags, count), columns.ravel()
            time = np.tile(time, len(columns))
        readings = Readings(tag, time, value, value == value)
        present = value != ABSENT
        return readings if present.all() else readings[present], start + count

    def _fill(self, array: Any, run: _Run, column: int, start: int) -> Any:
        self._file.seek(run.offset + 8 * (column * run.rows + start))
        self._file.readinto(array)
        return array
