"""A column of quality marks, under the convention that the whole column shows."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from functools import cached_property

import numpy as np
import pyarrow as pa

from pipedrift.config.writing import toml_value
from pipedrift.errors import InputError
from pipedrift.inputs import quality
from pipedrift.inputs.files.formats.arrays import Mask
from pipedrift.inputs.files.formats.grid import distinct
from pipedrift.inputs.files.layout.header import Column
from pipedrift.inputs.titles import fold

_MOST_MARKS = 1000  # a column with more holds no marks
_TRUTHS = {"true": True, "yes": True, "wahr": True, "false": False, "no": False, "falsch": False}


class UnclearMarks(InputError):
    """Nothing tells which of a column's marks are good."""


class Marks:
    def __init__(
        self,
        name: str,
        column: Column,
        listed: Collection[str] | None,
        scan: Callable[[], Iterable[pa.Array]],
    ) -> None:
        """`listed` are the user's good marks. `scan` goes through the column, if need be."""
        self._name, self._column, self._listed, self._scan = name, column, listed, scan
        self._good: dict[str, bool] = {"": True}
        self._title = fold(column.text)
        self.not_good: set[str] = set()

    @property
    def only_states(self) -> bool:
        """Whether it has turned out to tell the plant's state, such as Auto and Manual."""
        marks = self._good.keys() - {""}
        return bool(marks) and all(quality.verdict(m) == "state" and self._good[m] for m in marks)

    def bad_rows(self, column: pa.Array, rows: Mask) -> Mask:
        """Only the marks of `rows` need make sense."""
        marks, index = distinct(column)
        bad = np.zeros(len(marks), bool)
        for n in np.flatnonzero(np.bincount(index[rows], minlength=len(marks))).tolist():
            if (good := self._good.get(marks[n])) is None:
                good = self._judge(quality.word(marks[n]))
                if len(self._good) < _MOST_MARKS:
                    self._good[marks[n]] = good
            bad[n] = not good
            if not good and len(self.not_good) < 20:
                self.not_good.add(marks[n])
        return bad[index]

    def _judge(self, mark: str) -> bool:
        content, code, said = (
            self._column.title.content,
            quality.code_of(mark),
            quality.verdict(mark),
        )
        if self._listed is not None and not (
            said == "state" and content == "status" and self._all_states
        ):
            return quality.is_good(mark, None, self._listed)
        if content == "fault" and (code is not None or mark in _TRUTHS):
            return not (code or _TRUTHS.get(mark))
        if code is not None:
            return quality.is_good(mark, self._convention, None)
        if mark in _TRUTHS and ("flag" in self._title or content is None):
            raise self._unclear("which mean good in some systems and bad in others")
        if said in ("good", "bad", "failed"):
            return said == "good"
        verdicts = {quality.verdict(each) for each in self._counts}
        if "good" in verdicts:
            return False
        if said == "state" and content == "status":
            return True
        if 2 * self._counts[""] > self._counts.total():  # only exceptions are marked
            return False
        raise self._unclear("and none is known to mean good")

    @cached_property
    def _all_states(self) -> bool:
        marks = self._counts.keys() - {""}
        return not marks & set(self._listed or ()) and {*map(quality.verdict, marks)} == {"state"}

    @cached_property
    def _counts(self) -> Counter[str]:
        counts: Counter[str] = Counter()
        for cells in self._scan():
            marks, index = distinct(cells)
            for mark, count in zip(marks, np.bincount(index).tolist(), strict=False):
                counts[quality.word(mark)] += count
            if len(counts) > _MOST_MARKS:
                break
        return counts

    @cached_property
    def _convention(self) -> quality.Convention:
        if any(word in self._title for word in ("valid", "good", "gültig")):
            return "one"
        for marks in (lambda: self._column.cells, lambda: self._counts):
            codes = {code for code in map(quality.code_of, marks()) if code is not None}
            if any(192 <= code < 256 for code in codes) and len(codes) < 30:
                return "opc"
            if any(not -(2**20) < code < quality.OPCUA_NOT_GOOD for code in codes):
                return "zero"
        if "code" in self._title and "status" in self._title:
            return "zero"
        raise self._unclear("which are good in some systems and bad in others")

    def _unclear(self, why: str) -> UnclearMarks:
        marks = [mark for mark, _ in self._counts.most_common(9) if mark][:8]
        shown = [code if (code := quality.code_of(m)) is not None else m[:40] for m in marks]
        return UnclearMarks(
            f"{self._name}: the quality column {self._column} holds the marks {shown}, {why}; list "
            f"the good ones, as in input.good_quality = {toml_value(shown[:1])}. If it holds no "
            f"quality, set input.ignore_columns = [{self._column.key}]"
        )
