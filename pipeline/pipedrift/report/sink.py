"""Gather the engine's results for a report, and write it."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from pipedrift.config.settings import Settings
from pipedrift.engine.results import Estimate, Results
from pipedrift.outputs.files import by_section
from pipedrift.report.excerpt import Excerpt

# With these a report stays under about 8 MB, and opens within two seconds.
_DETAILED, _BRIEF = 20, 1000
_POINTS_IN_ALL, _MIN_POINTS, _MAX_POINTS = 20_000, 100, 4000


class _Excerpts(dict[str, Excerpt]):
    def __call__(self, results: Results, last: bool) -> dict[str, Excerpt]:
        """Add results. The last ones give the excerpts."""
        for rows, add in (
            (results.windows, Excerpt.add_windows),
            (results.samples, Excerpt.add_samples),
            (results.estimates, Excerpt.add_estimates),
            (results.cycles, Excerpt.add_cycles),
        ):
            for section, own in by_section(rows).items():
                add(self[section], own)  # type: ignore[arg-type]
        for alert in results.alerts:
            self[alert.section].alerts.add(alert)
        for (section, verdict), count in results.verdicts.items():
            self[section].verdicts[verdict] += count
        return self if last else {}


class ReportSink:
    """Writes one self-contained file on `close`."""

    def __init__(
        self,
        settings: Settings,
        path: str | PathLike[str] | None,
        note: str = "",
        inputs: Sequence[object] = (),
    ) -> None:
        """`inputs` are the files that were read, for the report to name."""
        self._settings, self._path, self._note = settings, Path(path) if path else None, note
        self._inputs = [Path(x).name or str(x) for x in inputs if isinstance(x, str | PathLike)]
        self._lines: dict[str, Estimate] = {}
        points = min(max(_POINTS_IN_ALL // len(settings.section), _MIN_POINTS), _MAX_POINTS)
        self._excerpts = _Excerpts((each.id, Excerpt(each, points)) for each in settings.section)

    def write(self, results: Results) -> None:
        """Add results to the sections' excerpts."""
        self._excerpts(results, False)
        self._lines |= {each.section: each for each in results.lines}

    def condenser(self, sections: Sequence[str]) -> _Excerpts:
        """See `offline.sinks.SplitSink`."""
        return _Excerpts((name, self._excerpts[name]) for name in sections)

    def take(self, excerpts: dict[str, Excerpt]) -> None:
        self._excerpts |= excerpts

    def close(self) -> None:
        if not self._path:
            return
        # Replaced in one step, so that `watch` never leaves half a page.
        draft = self._path.with_name(f".{self._path.name}.part")
        draft.write_text(self.html(), encoding="utf-8")
        try:
            draft.replace(self._path)
        except PermissionError as error:  # Windows does not replace an open file
            draft.unlink()
            reason = "cannot be replaced; close the program that has it open, and try again"
            raise PermissionError(error.errno, reason, str(self._path)) from None

    def html(self) -> str:
        """Rank the fleet, and render the page."""
        from pipedrift.report.page import foremost, ranked, render

        fleet, note = ranked(list(self._excerpts.values())), self._note
        detailed = foremost(fleet, _DETAILED)
        brief = [each for each in fleet if each not in detailed][:_BRIEF]
        if brief:
            note += f" The {_DETAILED} foremost sections are shown in full."
        return render(
            self._settings, fleet, self._lines, detailed, brief, note.strip(), self._inputs
        )
