"""What a look-ahead may assume of a flow meter that reports by exception.

With a deadband, silence means that the flow has not changed. With swinging-door compression it
means only that the flow follows some straight line, so the engine waits for the next point,
perhaps for hours. A sudden leak shows sooner: one meter steps, and the other does not step the
same way. For a while, both meters' last values are then held.

Either assumption needs a reading from the silent end since the step. Otherwise its gateway may be
offline, and the step may be a pump's.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.sampling.buffer import NEVER, TIME_BITS
from pipedrift.engine.sampling.channels import Channels, Integers
from pipedrift.hydraulics.types import Floats

# A step exceeds both: what the compression lets pass, and the scatter of a poor meter.
_STEP_DEADBANDS, _STEP_SHARE = 2.0, 0.02
_CROSSING_MS = 120_000  # a pressure wave runs 100 km in less
_ENDS = ("inlet", "outlet")


class CompressedMeters:
    """For one shard. Not saved: after a restart, an earlier step waits for the next points."""

    def __init__(self, sections: Sequence[Section], channels: Channels) -> None:
        self._channels, count = channels, len(channels)
        self._is_linear, self._is_compressed, self._watched = np.zeros((3, count), bool)
        for index, section in enumerate(sections):
            if meters := self._meters(index):
                sensors = [getattr(section.sensors, channels.role[each]) for each in meters]
                self._is_linear[meters] = [each.interpolation == "linear" for each in sensors]
                self._is_compressed[meters] = self._is_linear[meters] | (
                    channels.deadband[meters] > 0
                )
                self._watched[meters] = self._is_compressed[meters].any()
        self._time: Integers = np.full(count, NEVER)
        self._value: Floats = np.full(count, np.nan)
        self._stepped_at: Integers = np.full(count, NEVER)
        self._step_sign: Floats = np.zeros(count)

    @property
    def is_compressed(self) -> NDArray[np.bool_]:
        """For each channel, whether it is one of two flow meters, and reports by exception."""
        return self._is_compressed

    def add(self, channel: Integers, time: Integers, value: Floats) -> None:
        """Take readings. One that is older than its tag's latest is ignored."""
        if not self._watched.any():
            return
        new = np.flatnonzero(self._watched[channel] & (time > self._time[channel]))
        new = new[np.argsort(channel[new] << TIME_BITS | time[new])]
        channel, time, value = channel[new], time[new], value[new]
        is_first = np.diff(channel, prepend=-1) != 0
        change = value - np.where(is_first, self._value[channel], np.roll(value, 1))
        lasted = time - np.where(is_first, self._time[channel], np.roll(time, 1))
        channels = self._channels
        least = np.maximum(_STEP_DEADBANDS * channels.deadband[channel], _STEP_SHARE * abs(value))
        is_sudden = ~self._is_linear[channel] | (
            lasted <= channels.window[channels.section[channel]]
        )
        steps = is_sudden & (abs(change) > least)
        # In order of time, so each channel is left with its last.
        self._stepped_at[channel[steps]] = time[steps]
        self._step_sign[channel[steps]] = np.sign(change[steps])
        self._time[channel], self._value[channel] = time, value

    def may_be_offline(self, section: int, newest: Integers) -> bool:
        """Whether one meter has stepped, and nothing has come from the other's end since.

        `newest` is each channel's newest time.
        """
        meters, own = self._meters(section), self._by_role(section)
        for end, meter, other in zip(_ENDS, meters, meters[::-1], strict=False):
            if self._is_compressed[meter] and (gauge := own.get(f"{end}_pressure")) is not None:
                last_reading = max(newest[meter], newest[gauge])
                if last_reading < self._stepped_at[other] - _CROSSING_MS:
                    return True
        return False

    def held_values(self, section: int, until: int, longest: int) -> dict[str, float]:
        """By role, the linear meters' values at `until`, within `longest` of a lone step."""
        meters = self._meters(section)
        if not meters or self._stepped_at[meters].max() == NEVER:
            return {}
        window, times = self._channels.window[section], self._stepped_at[meters]
        together = np.ptp(times) <= window and np.ptp(self._step_sign[meters]) == 0
        if together or not 0 < until - times.max() <= longest:
            return {}
        return {
            self._channels.role[meter]: float(self._value[meter])
            for meter in meters
            if self._is_linear[meter] and NEVER < self._time[meter] < until
        }

    def _by_role(self, section: int) -> dict[str, int]:
        return {self._channels.role[each]: each for each in self._channels.of_section(section)}

    def _meters(self, section: int) -> list[int]:
        """The channels of the inlet's and the outlet's flow; none unless there are both."""
        own = self._by_role(section)
        found = [own[role] for end in _ENDS if (role := f"{end}_flow") in own]
        return found if len(found) == len(_ENDS) else []
