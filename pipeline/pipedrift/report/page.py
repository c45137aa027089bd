"""The report: the fleet, worst section first, then sections one by one."""

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from pipedrift.config.settings import Settings
from pipedrift.engine.results import VERDICT_MEANINGS, Results
from pipedrift.report import plots, wording
from pipedrift.report.digest import Digest

_DETAILED = 40
_POINTS_IN_ALL = 16_000
_SEVERITY = {"critical": 0, "warning": 1, "info": 3}
_templates = Environment(
    loader=PackageLoader("pipedrift.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def urgency(digest: Digest) -> tuple[int, float, str]:
    latest = digest.latest
    rank = 2 if latest is None or latest.status == "implausible" else 3
    rank = min([rank, *(_SEVERITY[alert.severity] for alert in digest.open_alerts)])
    return rank, -((latest and latest.resistance_change) or 0.0), digest.section.id


def render(
    fleet: Sequence[Digest],
    detailed: Sequence[Digest],
    note: str = "",
    link: Callable[[str], str] | None = None,
) -> str:
    """A page with `link`, which gives a section's own address, is live and reloads itself."""
    anchors = {digest.section.id: f"section-{number}" for number, digest in enumerate(detailed, 1)}
    return _templates.get_template("report.html").render(
        fleet=sorted(fleet, key=urgency),
        detailed=detailed,
        anchors=anchors,
        note=note,
        link=link,
        plots=plots,
        wording=wording,
        meanings=VERDICT_MEANINGS,
    )


def render_figure(title: str, chart: object) -> str:
    """A page with one chart."""
    return _templates.get_template("figure.html").render(title=title, chart=chart)


class ReportSink:
    """Writes one self-contained file on `close`."""

    def __init__(self, settings: Settings, path: str | PathLike[str], note: str = "") -> None:
        self._path, self._note = Path(path), note
        points = min(max(_POINTS_IN_ALL // len(settings.section), 40), 400)
        self._digests = {each.id: Digest(each, points) for each in settings.section}

    def write(self, results: Results) -> None:
        digests = self._digests
        for window in results.windows:
            digests[window.section].add_window(window)
        for sample in results.samples:
            digests[sample.section].samples.append(sample)
        for estimate in results.estimates:
            digests[estimate.section].add_estimate(estimate)
        for alert in results.alerts:
            digests[alert.section].add_alert(alert)
        for (section, verdict), count in results.verdicts.items():
            digests[section].verdicts[verdict] += count

    def close(self) -> None:
        fleet, note = sorted(self._digests.values(), key=urgency), self._note
        if len(fleet) > _DETAILED:
            note += f" Charts are shown for the {_DETAILED} sections at the top of the table."
        self._path.write_text(render(fleet, fleet[:_DETAILED], note.strip()), encoding="utf-8")
