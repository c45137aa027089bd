"""Detect two sensors that share one tag and differ only by a text column."""

from typing import Any

import numpy as np

_OFTEN, _ALWAYS = 0.25, 0.9  # shares of a tag's rows at which the text changes


class Interleaving:
    """A plant state changes within one series. Two sites restart the time, or alternate."""

    def __init__(self) -> None:
        self._last = np.empty((4, 0))  # each tag's last row: tag, text, time, value
        self._steps = np.zeros((2, 3), np.int64)  # by change of text, and by the sign of the step
        self._variation = np.zeros(2)  # of the values, as they come and sorted by text
        self._jitter = np.zeros(2)  # the sums of the steps' changes, and of the steps

    def add(self, tag: Any, text: Any, time: Any, value: Any) -> None:
        """Arrays of rows in the file's order. `text` is a number for each text."""
        every = np.concatenate([self._last, np.stack([tag, text, time, value])], axis=1)
        if not every.size:
            return
        tag, text, time, value = every = every[:, np.argsort(every[0], kind="stable")]
        same_tag, changed, steps = tag[1:] == tag[:-1], text[1:] != text[:-1], np.diff(time)
        self._last = every[:, np.append(~same_tag, True)]
        kinds = (3 * changed + np.sign(steps).astype(int) + 1)[same_tag]
        self._steps += np.bincount(kinds, minlength=6).reshape(2, 3)
        if (changed & same_tag).any():
            # Relative changes, so that all tags weigh alike.
            for n, order in enumerate((slice(None), np.lexsort((text, tag)))):
                a, b = value[order][1:] / 2, value[order][:-1] / 2
                self._variation[n] += (abs(a - b) / (abs(a) + abs(b) + 1e-300))[same_tag].sum()
            self._jitter += abs(np.diff(steps[same_tag])).sum(), abs(steps[same_tag]).sum()

    def shows_two_sensors(self, texts: int) -> bool:
        (back, still, on), rows = self._steps[1], self._steps.sum()
        forward = self._steps[:, 2].sum() >= self._steps[:, 0].sum()
        changes, against = back + still + on, still + (back if forward else on)
        if 2 * against > changes:
            return True
        if rows < 4 * texts or changes <= _OFTEN * rows:
            return False
        two_clocks = changes > _ALWAYS * rows and 2 * self._jitter[0] > self._jitter[1]
        return bool(two_clocks or self._variation[0] > 2 * self._variation[1])
