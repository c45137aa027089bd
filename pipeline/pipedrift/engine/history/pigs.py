"""A pig's place in a section, from the volume that has been pumped since its launch."""

import numpy as np
from msgspec import Struct

from pipedrift.hydraulics.pipe import Pipe


class Pig(Struct, gc=False):
    """Times are in ms, and 0 for what has not happened.

    Attributes:
        pumped: The m³ that had entered the section behind it by `time`. While it is still in an
            earlier section of the line, that is negative.
        flow: The last one, in m³/s.
        lowest: The least residual of the loss while it has been in the section.
        calm_at: Its place in m when the loss was last near that, unless it `is_rising` since.
    """

    launched: int
    time: int
    pumped: float
    flow: float = 0.0
    entered: int = 0
    arrived: int = 0
    lowest: float | None = None
    calm_at: float = 0.0
    is_rising: bool = False

    def carry(self, pipe: Pipe, until: int, flow: float) -> None:
        """Move it on at this flow."""
        if self.arrived or until <= self.time:
            return
        before, since = self.pumped, self.time
        self.pumped += flow * (until - since) / 1000
        self.time, self.flow = until, flow
        if flow > 0 and self.pumped >= 0 and not self.entered:
            self.entered = since + round(1000 * max(-before, 0.0) / flow)
        if self.pumped >= pipe.volume:
            self.arrived = since + round(1000 * (pipe.volume - before) / flow)

    def position(self, pipe: Pipe) -> float | None:
        """In m from the inlet, while it is in the section."""
        if not self.entered or self.arrived:
            return None
        lengths = np.array([each.length for each in pipe.layout])
        volumes = lengths * [each.pipes * each.diameter**2 for each in pipe.layout]
        filled = self.pumped / pipe.volume * volumes.sum()
        return float(np.interp(filled, [0, *volumes.cumsum()], [0, *lengths.cumsum()]))

    def arrival(self, pipe: Pipe) -> int | None:
        """At the outlet, if the flow stays as it is."""
        if self.arrived or self.flow <= 0:
            return None
        return self.time + 1000 * round((pipe.volume - self.pumped) / self.flow)
