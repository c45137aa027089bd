"""The `no_data` alert, for a section whose readings stop. It runs between windows too."""

from pipedrift.config.pipeline.alerts import AlertSettings
from pipedrift.config.pipeline.section import Section
from pipedrift.engine.alerting import operation
from pipedrift.engine.sampling.edges import window_end, window_ms
from pipedrift.engine.state import SectionState
from pipedrift.notation.times import DAY_MS, to_milliseconds

FOREVER = 2**62  # ms: later than any time, with room to add to it


class Silence:
    """When one section's `no_data` is due. It is not raised in the spans of `maintenance`."""

    def __init__(self, section: Section, rules: AlertSettings) -> None:
        self._section, width = section, window_ms(section)
        self.maintenance = sorted(
            (to_milliseconds(each.start), to_milliseconds(each.end)) for each in rules.maintenance
        )
        patience = rules.no_data
        if patience and "no_data" not in rules.model_fields_set:
            patience = max(patience, min(s.max_age for _, s in section.roles() if s.tag))
        self._patience = -(-round(patience * 1000) // width) * width if patience else 0

    def window_end(self, time: int) -> int:
        """The end of the window that holds this time."""
        return window_end(self._section, time)

    def deadline(self, state: SectionState, heard_until: int) -> int:
        """When `no_data` fires, unless a reading comes. Always the end of a window."""
        is_expected = state.sampling.was_covered and not state.sampling.is_excluded
        if not (self._patience and is_expected) or "no_data" in state.alerts.open:
            return FOREVER
        deadline = heard_until + self._patience
        for start, end in self.maintenance:
            if start < deadline and end > heard_until:
                deadline = max(deadline, self.window_end(end - 1) + self._patience)
        if self._section.window_timezone:
            return self.window_end(deadline - DAY_MS // 2)
        return deadline

    def notice(self, state: SectionState, heard_until: int, now: int) -> None:
        """Fire `no_data` if it is due by `now`."""
        if (deadline := self.deadline(state, heard_until)) <= now:
            operation.no_data(state.alerts, deadline, heard_until)
