"""Watch a column of text that the layout ignores, for signs that it matters after all."""

from typing import Any

import numpy as np
import pyarrow as pa

from pipedrift.config.writing import toml_value
from pipedrift.errors import InputError
from pipedrift.inputs import quality
from pipedrift.inputs.files.formats.arrays import Integers, Mask
from pipedrift.inputs.files.formats.grid import distinct
from pipedrift.inputs.files.layout.header import Column
from pipedrift.notation.text import listing

_MOST_LABELS = 200  # more are free text or ids
_INTERLEAVED = 0.25  # a state lasts; what changes in this share of a tag's rows is no state


class Labels:
    """A state, such as Auto, lasts a while. Sites take turns, or each starts the time anew."""

    def __init__(self, name: str, column: Column) -> None:
        self.column, self._name = column, name
        self._numbers: dict[str, int] = {}
        self._last = np.empty((3, 0), np.int64)  # each tag's last row: tag, time, label
        self._steps = np.zeros((2, 3), np.int64)  # by change of label, and by the sign of the step
        self._example: tuple[int, int] | None = None

    def watch(self, cells: pa.Array, rows: Mask, tags: Any, time: Integers) -> None:
        if len(self._numbers) > _MOST_LABELS and self.column.title.content != "site":
            return
        texts, index = distinct(cells)
        numbers = np.full(len(texts), -1)
        for n in np.flatnonzero(np.bincount(index[rows], minlength=len(texts))).tolist():
            if texts[n]:
                numbers[n] = self._numbers.setdefault(texts[n], len(self._numbers))
        label = numbers[index]
        rows = rows & (label >= 0)
        new = np.stack([np.broadcast_to(tags, len(rows))[rows], time[rows], label[rows]])
        every = np.concatenate([self._last, new], axis=1)
        if not every.size:
            return
        tag, time, label = every = every[:, np.argsort(every[0], kind="stable")]
        same_tag, changed = tag[1:] == tag[:-1], label[1:] != label[:-1]
        self._last = every[:, np.append(~same_tag, True)]
        kinds = (3 * changed + np.sign(np.diff(time)) + 1)[same_tag]
        self._steps += np.bincount(kinds, minlength=6).reshape(2, 3)
        if self._example is None and len(changes := np.flatnonzero(changed & same_tag)):
            self._example = label[changes[0]], label[changes[0] + 1]
        if self._example and self.column.title.content == "site":
            raise self._tells_apart()

    def check(self) -> None:
        """After the last row."""
        verdicts = set(map(quality.verdict, self._numbers))
        if "bad" in verdicts and verdicts <= {"good", "bad", "failed"}:
            raise InputError(
                f"{self._name}: {self.column} holds {listing(self._numbers, 4)}; if that is the "
                f"readings' quality, set input.quality_column = [{self.column.key}], or else "
                f"input.ignore_columns = [{self.column.key}]"
            )
        harmless = self.column.title.content == "remark" or self.column.use == "value"
        if harmless or len(self._numbers) > _MOST_LABELS:
            return
        back, still, on = self._steps[1]
        forward = self._steps[:, 2].sum() >= self._steps[:, 0].sum()
        changes, against = back + still + on, still + (back if forward else on)
        repeats = self._steps.sum() >= 4 * len(self._numbers)
        if 2 * against > changes or (repeats and changes > _INTERLEAVED * self._steps.sum()):
            raise self._tells_apart()

    def _tells_apart(self) -> InputError:
        names = list(self._numbers)
        first, second = (names[number] for number in self._example or (0, 0))
        where = toml_value({self.column.text or str(self.column.index + 1): first})
        return InputError(
            f"{self._name}: {self.column} tells readings of the same tag apart, as {first[:60]!r} "
            f"and {second[:60]!r}; keep one, as in input.where = {where}. If they are one "
            f"sensor's, set input.ignore_columns = [{self.column.key}]"
        )
