"""Gather the engine's results for a report, and write it."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from pipedrift.config.settings import Settings
from pipedrift.engine.results import Results
from pipedrift.outputs.files import by_section
from pipedrift.report.excerpt import Excerpt

# With these a report stays under about 8 MB, and opens within two seconds.
_DETAILED, _BRIEF = 20, 1000
_POINTS_IN_ALL, _LEAST_POINTS, _MOST_POINTS = 20_000, 100, 4000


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

    def __init__(self, settings: Settings, path: str | PathLike[str], note: str = "") -> None:
        self._path, self._note = Path(path), note
        self._zone = settings.input.timezone
        points = min(max(_POINTS_IN_ALL // len(settings.section), _LEAST_POINTS), _MOST_POINTS)
        self._excerpts = _Excerpts((each.id, Excerpt(each, points)) for each in settings.section)

    def write(self, results: Results) -> None:
        """Add results to the sections' excerpts."""
        self._excerpts(results, False)

    def condenser(self, sections: Sequence[str]) -> _Excerpts:
        """See `offline.sinks.SplitSink`."""
        return _Excerpts((name, self._excerpts[name]) for name in sections)

    def take(self, excerpts: dict[str, Excerpt]) -> None:
        self._excerpts |= excerpts

    def close(self) -> None:
        """Rank the fleet, and write the page."""
        from pipedrift.report.page import foremost, ranked, render

        fleet, note = ranked(list(self._excerpts.values())), self._note
        detailed = foremost(fleet, _DETAILED)
        brief = [each for each in fleet if each not in detailed][:_BRIEF]
        if brief:
            note += f" The {_DETAILED} foremost sections are shown in full."
        text = render(fleet, detailed, brief, note.strip(), zone=self._zone)
        # So that `watch` never leaves half a page.
        draft = self._path.with_name(f".{self._path.name}.part")
        draft.write_text(text, encoding="utf-8")
        draft.replace(self._path)
