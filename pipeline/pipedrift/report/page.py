"""The report: the fleet's ranking, then its sections one by one."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from pipedrift.engine.costs.ranking import rank_key
from pipedrift.engine.results import VERDICT_MEANINGS
from pipedrift.report import curves, policy, time_charts, wording
from pipedrift.report.excerpt import Excerpt

RELOAD_SECONDS = 60
_SEVERITIES = ("critical", "warning", "info")


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("pipedrift.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals.update(
        curves=curves,
        time_charts=time_charts,
        wording=wording,
        meanings=VERDICT_MEANINGS,
        policy=Markup(policy.content_security_policy()),
        scripts=[Markup(script) for script in policy.scripts()],
        chart_style=Markup(policy.packaged("vendor/uplot/uPlot.min.css")),
    )
    return templates


def ranked(fleet: Sequence[Excerpt]) -> list[Excerpt]:
    """The dearest section first."""
    return sorted(fleet, key=lambda each: rank_key(each.section.id, each.latest))


def in_trouble(fleet: Sequence[Excerpt]) -> list[Excerpt]:
    """The sections that ask for more than a cleaning, the most severe first."""

    def severity(excerpt: Excerpt) -> int:
        return min((_SEVERITIES.index(a.severity) for a in excerpt.alerts.open), default=1)

    found = (each for each in fleet if wording.trouble(each.latest, each.alerts.open))
    return sorted(found, key=severity)


def foremost(fleet: Sequence[Excerpt], count: int) -> list[Excerpt]:
    """Those of a ranked fleet that deserve all their charts. Up to half are there for trouble."""
    chosen = list(dict.fromkeys([*in_trouble(fleet)[: (count + 1) // 2], *fleet]))[:count]
    return ranked(chosen)


def render(
    fleet: Sequence[Excerpt],
    detailed: Sequence[Excerpt],
    brief: Sequence[Excerpt] = (),
    note: str = "",
    link: Callable[[str], str] | None = None,
) -> str:
    """A page for a ranked fleet. The `brief` sections get their sentence and one chart.

    With `link`, which gives a section's own address, the page is live and reloads itself.
    """
    anchors = {each.section.id: f"section-{n}" for n, each in enumerate([*detailed, *brief], 1)}

    troubles = defaultdict(list)
    for each in in_trouble(fleet):
        troubles[wording.trouble(each.latest, each.alerts.open)].append(each)

    def address(name: str) -> str | None:
        return f"#{anchors[name]}" if name in anchors else link(name) if link else None

    return _render(
        "report.html",
        fleet=fleet,
        troubles=troubles,
        detailed=detailed,
        brief=brief,
        anchors=anchors,
        address=address,
        note=note,
        reload=RELOAD_SECONDS if link else None,
    )


def render_figure(title: str, chart: object) -> str:
    """A page with one SVG chart."""
    return _render("figure.html", title=title, chart=chart)


def _render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(**values)
