"""Classify a side column by its content, from the first row to the last."""

from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
import pyarrow as pa

from pipedrift.config.files.writing import toml_value
from pipedrift.errors import InputError
from pipedrift.inputs import quality
from pipedrift.inputs.files.formats.arrays import Mask
from pipedrift.inputs.files.formats.grid import distinct
from pipedrift.inputs.files.layout import SideColumn
from pipedrift.inputs.files.layout.side_columns import FEW_STATES, holds_units
from pipedrift.inputs.files.rows.interleaving import Interleaving
from pipedrift.inputs.files.rows.quality_rule import Rule, UnclearMarks, quality_rule
from pipedrift.inputs.stated_units import StatedUnits
from pipedrift.inputs.titles import Tags
from pipedrift.notation.numbers import looks_like_number

_MAX_TEXTS = 1000  # more are free text or ids
_NEARLY_ALWAYS = 0.9
_MIN_MARKS = 3  # among empty cells, a text that comes less often is a remark


class SideTally:
    """Counts a column's texts, and applies them as quality marks by the rule known so far.

    If the whole column gives a different rule, `finish` says so and the rows are read again.
    """

    def __init__(self, name: str, side: SideColumn, listed: Collection[str] | None) -> None:
        self.side, self._name, self._listed = side, name, listed
        self._numbers: dict[str, int] = {}  # of the texts
        self._marks = Counter[str]()  # in all rows that are read
        self._of_tags = Counter[tuple[int, int]]()  # a tag and a text, where there is a value
        self._applied: set[tuple[str, bool]] = set()
        self._interleaving = Interleaving()
        self._rule: Rule | None = None
        self._finished = False
        self._codes = np.empty(0, np.int64)  # the number of each row's text, in the latest block
        self.unclear: str | None = None
        self.not_good: set[str] = set()

    @property
    def is_quality(self) -> bool:
        return self._rule is not None

    def bad_rows(self, cells: pa.Array, rows: Mask) -> Mask | None:
        """The block's rows that are marked bad, or None. Call `count` for each tag afterwards."""
        if len(self._numbers) >= _MAX_TEXTS and not (self._rule or self.side.titled_quality):
            self._codes = np.full(len(rows), -1)
            return None
        texts, index = distinct(cells)
        counts = np.bincount(index[rows], minlength=len(texts))
        present = {n: quality.word(texts[n]) for n in np.flatnonzero(counts).tolist()}
        numbers, bad = np.full(len(texts), -1), np.zeros(len(texts), bool)
        for n, mark in present.items():
            if texts[n] in self._numbers or len(self._numbers) < _MAX_TEXTS:
                numbers[n] = self._numbers.setdefault(texts[n], len(self._numbers))
                self._marks[mark] += 0 if self._finished else int(counts[n])
        try:
            self._rule, self.unclear = quality_rule(self.side, self._marks, self._listed), None
            for n, mark in present.items():
                bad[n] = self._rule is not None and not self._rule(mark)
        except UnclearMarks as why:
            self._rule, self.unclear = None, str(why)
        self._codes = numbers[index]
        self._applied |= {(mark, bool(bad[n])) for n, mark in present.items() if numbers[n] >= 0}
        self.not_good |= {texts[n] for n in np.flatnonzero(bad)[: max(20 - len(self.not_good), 0)]}
        return bad[index] if bad.any() else None

    def count(self, tags: Any, time: Any, values: Any, rows: Mask) -> None:
        """`tags` is one number, or one for each row. Without a `time`, the order means nothing."""
        if self._finished or (self.side.titled_quality and self.is_quality):
            return
        rows = rows & np.isfinite(values) & (self._codes >= 0)
        tags, codes = np.broadcast_to(tags, len(rows))[rows].astype(np.int64), self._codes[rows]
        pairs, counts = np.unique(tags * _MAX_TEXTS + codes, return_counts=True)
        for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True):
            self._of_tags[divmod(pair, _MAX_TEXTS)] += count
        if time is not None and not self.side.column.has_numbers():
            filled = codes != self._numbers.get("", -1)
            self._interleaving.add(*(x[filled] for x in (tags, codes, time[rows], values[rows])))

    def finish(self) -> bool:
        """Call after the last row. True if the final rule differs for any row already read."""
        rule, self._finished = self._rule, True
        self.not_good = {text for text in self.not_good if rule and not rule(quality.word(text))}
        return any(bad != bool(rule and not rule(mark)) for mark, bad in self._applied)

    def check(self, units: StatedUnits, tags: Tags, has_quality: bool, timed: bool) -> None:
        """Raises InputError if it could change what the values mean, and is not understood.

        `has_quality` says that another column gives their quality, so unclear marks add nothing.
        """
        side, column, texts = self.side, self.side.column, list(self._numbers)
        usual: dict[int, str] = {}
        others = Counter[str]()  # rows with another text than their tag's usual one
        for (tag, number), count in self._of_tags.most_common():
            if usual.setdefault(tag, texts[number]) != texts[number]:
                others[texts[number]] += count
        if self.is_quality:
            column.use = "quality"
        elif holds_units(column, texts, len(usual)):
            column.use = "unit"
            for tag, number in self._of_tags:
                units.check(tags.names[tag], texts[number], own=side.is_own)
        elif others and self._tells_sensors_apart(others):
            first, second = next(iter(usual.values())), max(others, key=others.__getitem__)
            where = toml_value({column.text or str(column.index + 1): first})
            raise InputError(
                f"{self._name}: {column} tells readings of the same tag apart, as {first[:60]!r} "
                f"and {second[:60]!r}; keep one, as in input.where = {where}. If they are one "
                f"sensor's, set input.ignore_columns = [{column.key}]"
            )
        elif not has_quality and (self.unclear or (timed and self._may_be_quality(others))):
            marks = [mark for mark, _ in self._marks.most_common(9) if mark][:8]
            shown = [code if (code := quality.code_of(m)) is not None else m[:40] for m in marks]
            blank = not self.unclear and self._marks[""] > self._marks[marks[0]]
            ending = tags.ending(column.text)  # which stands for the columns of all tags
            hint = f"list its good marks, as in input.good_quality = {toml_value(shown[:1])}"
            hint = f"set input.quality_column = [{column.key}]" if blank else hint
            raise InputError(
                f"{self._name}: {column} holds {shown}, {self.unclear or 'as a quality might'}; "
                f"if it is the readings' quality, {hint}, or else set "
                f"input.ignore_columns = [{toml_value(ending) if ending else column.key}]"
            )

    def _tells_sensors_apart(self, others: Counter[str]) -> bool:
        if (content := self.side.column.title.content) == "site":
            return "" not in self._numbers or len(self._numbers) > 2
        texts = len(self._numbers)
        watched = content != "remark" and texts < _MAX_TEXTS and not self.side.titled_quality
        return watched and self._interleaving.shows_two_sensors(texts)

    def _may_be_quality(self, others: Counter[str]) -> bool:
        """Whether it has a few states, and names a tag or is nearly always in one of them."""
        side, marks = self.side, self._marks.keys() - {""}
        if not (others and side.may_be_quality) or side.column.title.content == "remark":
            return False
        most = FEW_STATES
        if any(map(looks_like_number, marks)):
            # Among columns of tags, one with more than two numbers is a further tag.
            most = (
                2 if not side.is_own else 101 if self._marks.most_common(1)[0][0] == "100" else most
            )
        if len(marks) > most or set(map(quality.verdict, marks)) == {"state"}:
            return False
        if 2 * self._marks[""] > self._marks.total():
            if max(map(self._marks.__getitem__, marks)) < _MIN_MARKS:
                return False
        elif others.keys() == {""}:
            return False
        return side.names_tag or others.total() <= (1 - _NEARLY_ALWAYS) * self._of_tags.total()
