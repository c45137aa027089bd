"""The feed of `pipedrift demo --live`: a water main's exports, up to now and as time passes."""

import time
from pathlib import Path

import numpy as np

from pipedrift.clients.clock import wall_ms
from pipedrift.config.files.writing import section_toml
from pipedrift.notation.times import DAY_MS, rfc3339
from pipedrift.offline.simulation.line import START_MS, Leak, Line

_PAST_DAYS, _DAYS = 21, 28
_LINE = Line(
    days=_DAYS,
    seed=3,
    deposit=((5, 0.002), (_DAYS, 0.014)),
    stops=0.0,
    leak=Leak(_PAST_DAYS - 0.25, _PAST_DAYS + 0.25, 0.03, 19e3),
    section={"energy_price": 0.18, "cleaning_cost": 5000},
)
STORY = "Simulated: a water main that has fouled for two weeks, and has leaked for six hours."


class LiveFeed:
    """Writes `config`, and a file for each day into `exports`."""

    def __init__(self, folder: Path) -> None:
        self.config, self.exports = folder / "pipedrift.toml", folder / "exports"
        self.config.write_text(section_toml(_LINE.section_table("trunk-main")), encoding="utf-8")
        self.exports.mkdir()
        times, self._table = _LINE.record()
        self._times = times - START_MS + wall_ms() // 60_000 * 60_000 - _PAST_DAYS * DAY_MS
        self._written = 0
        self._append()

    def run(self) -> None:
        """Until the simulation ends, after a week."""
        while self._written < len(self._times):
            time.sleep(1)
            self._append()

    def _append(self) -> None:
        due = np.arange(self._written, self._times.searchsorted(wall_ms(), "right"))
        days = self._times[due] // DAY_MS
        for day in np.unique(days).tolist():
            path = self.exports / f"{rfc3339(day * DAY_MS)[:10]}.csv"
            rows = [] if path.exists() else [["time", *_LINE.tags]]
            for row in due[days == day]:
                rows.append([rfc3339(int(self._times[row])), *map(str, self._table[:, row])])
            with path.open("a", encoding="utf-8") as file:
                file.writelines(",".join(row) + "\n" for row in rows)
        self._written += len(due)
