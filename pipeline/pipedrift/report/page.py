"""The report: the fleet's ranking, then its sections one by one."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from pipedrift.clients.clock import wall_ms
from pipedrift.config.settings import Settings
from pipedrift.engine.costs.ranking import rank_key
from pipedrift.engine.results import VERDICT_MEANINGS, Estimate
from pipedrift.notation.text import listing
from pipedrift.report import curves, local_time, plan, policy, situation, time_charts, wording
from pipedrift.report.excerpt import Excerpt
from pipedrift.version import __version__

RELOAD_SECONDS = 15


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
        local_time=local_time,
        planning=plan,
        situation=situation,
        time_charts=time_charts,
        wording=wording,
        meanings=VERDICT_MEANINGS,
        policy=Markup(policy.content_security_policy()),
        scripts=[Markup(script) for script in policy.scripts()],
        chart_style=Markup(policy.packaged("vendor/uplot/uPlot.min.css")),
    )
    return templates


def ranked(fleet: Sequence[Excerpt]) -> list[Excerpt]:
    """The most costly section first."""
    return sorted(fleet, key=lambda each: rank_key(each.section.id, each.latest))


def in_trouble(fleet: Sequence[Excerpt]) -> list[Excerpt]:
    """The sections that need attention other than a cleaning, the most severe first."""

    def severity(excerpt: Excerpt) -> int:
        ranks = (situation.rank(alert.severity) for alert in excerpt.alerts.open)
        return min(ranks, default=situation.rank("warning"))

    found = (each for each in fleet if wording.trouble(each.latest, each.alerts.open))
    return sorted(found, key=severity)


def foremost(fleet: Sequence[Excerpt], count: int) -> list[Excerpt]:
    """The sections to show in full: up to half for their alerts, the rest by rank."""
    chosen = list(dict.fromkeys([*in_trouble(fleet)[: (count + 1) // 2], *fleet]))[:count]
    return ranked(chosen)


def render(
    settings: Settings,
    fleet: Sequence[Excerpt],
    lines: Mapping[str, Estimate],
    detailed: Sequence[Excerpt],
    brief: Sequence[Excerpt] = (),
    note: str = "",
    inputs: Sequence[str] = (),
    live: situation.Live | None = None,
) -> str:
    """A page for a ranked fleet, whose `lines` have these estimates.

    The `brief` sections get their sentence and one chart. `inputs` are the files that were read.
    A `live` page refreshes itself, and links to each section's own.
    """
    anchors = {each.section.id: f"section-{n}" for n, each in enumerate([*detailed, *brief], 1)}
    plans = plan.ranked_plans(settings, fleet, lines)
    shown = [x for x in plans if x.is_line and not set(detailed).isdisjoint(x.members)]
    anchors |= {each.name: f"line-{n}" for n, each in enumerate(shown, 1)}
    times = [live.newest if live else None, *(each.newest for each in fleet)]
    newest, clock = max(filter(None, times), default=None), wall_ms()
    # A report's alerts are as old as they were when its record ended.
    now = clock if live else newest or clock

    troubles = defaultdict(list)
    for each in in_trouble(fleet):
        troubles[wording.trouble(each.latest, each.alerts.open)].append(each)

    def address(name: str) -> str | None:
        if name in anchors:
            return f"#{anchors[name]}"
        return f"./?{urlencode({'section': name})}" if live else None

    with local_time.shown_in(zone := settings.input.timezone or "UTC"):
        return _render(
            "report.html",
            fleet=fleet,
            plans=plans,
            plan_of={each.section.id: own for own in plans for each in own.members},
            lines=shown,
            inputs=listing(inputs) if inputs else "",
            oldest=min(filter(None, (each.oldest for each in fleet)), default=None),
            version=__version__,
            troubles=troubles,
            detailed=detailed,
            brief=brief,
            anchors=anchors,
            address=address,
            note=note,
            zone=zone,
            live=live,
            newest=newest,
            clock=clock,
            now=now,
            reload=RELOAD_SECONDS,
        )


def render_figure(title: str, chart: object) -> str:
    """A page with one SVG chart."""
    return _render("figure.html", title=title, chart=chart)


def _render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(**values)
