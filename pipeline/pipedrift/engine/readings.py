"""The engine's input: readings as columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pipedrift.errors import InputError

_COLUMN_TYPES = {"tag": np.int32, "time": np.int64, "value": np.float64, "good": np.bool_}


@dataclass(frozen=True, slots=True)
class Readings:
    """A batch of readings, one row each, in any order.

    Attributes:
        tag: Index into `Engine.tags`.
        time: Milliseconds since 1970 in UTC. A `datetime64` array is converted.
        value: As the sensor sent it, in the unit that the configuration gives for its tag.
        good: False for bad quality. A value that is not finite counts as bad too.
    """

    tag: NDArray[np.int32]
    time: NDArray[np.int64]
    value: NDArray[np.float64]
    good: NDArray[np.bool_]

    def __post_init__(self) -> None:
        for name, dtype in _COLUMN_TYPES.items():
            column = np.asarray(getattr(self, name))
            if column.dtype.kind == "M":
                column = column.astype("datetime64[ms]")
            if column.ndim != 1 or len(column) != len(self.tag):
                raise InputError("readings need four flat columns of one length")
            object.__setattr__(self, name, column.astype(dtype, copy=False))

    def __len__(self) -> int:
        return len(self.tag)

    def __getitem__(self, rows: slice | NDArray[Any]) -> Self:
        return type(self)(self.tag[rows], self.time[rows], self.value[rows], self.good[rows])

    @classmethod
    def concatenate(cls, batches: Sequence[Self]) -> Self:
        """Join batches in order. No batches give an empty one."""
        if len(batches) == 1:
            return batches[0]
        columns: list[Any] = [
            np.concatenate([getattr(batch, name) for batch in batches] or [np.empty(0, dtype)])
            for name, dtype in _COLUMN_TYPES.items()
        ]
        return cls(*columns)
