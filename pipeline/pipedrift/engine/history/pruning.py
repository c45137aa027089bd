"""Keep a history's size bounded, without changing what it says of the cycles that are kept."""

from msgspec import structs

from pipedrift.engine.history.records import History
from pipedrift.engine.history.timeline import Timeline

# 30 years of cleaning every eight weeks. Older cycles stay in the results that were written.
MOST_CYCLES = 200
# 30 years of yearly calibrations, and as many edits. Older ones can no longer be withdrawn.
MOST_BRIDGES = 64
# Rises, dips and replaced baselines, which matter only to a declaration made in hindsight.
MOST_SPARES = 64
_KEPT = 7 / 8  # of a limit, so that pruning is rare


def prune(history: History, timeline: Timeline) -> bool:
    """Bring what has outgrown its limit back under it. True if the timeline is then outdated.

    One kind of record is done at a time, and the others wait for the next day.
    """
    return (
        _forget_cycles(history, timeline)
        or _fold_bridges(history, timeline)
        or _drop_spares(history, timeline)
        or history.trend.thin([each.time for each in timeline.openings] + [*timeline.lookup.used])
    )


def _forget_cycles(history: History, timeline: Timeline) -> bool:
    if len(timeline.openings) <= MOST_CYCLES:
        return False
    began, origin, baseline = timeline.openings[-round(_KEPT * MOST_CYCLES)]
    # Those whose near side goes must be done first, or the baselines beside them would move.
    if _fold(history, timeline, began):
        return True
    history.began, history.first_origin = began, origin
    history.baselines = [each for each in history.baselines if each.cycle_start > began]
    if baseline:
        history.baselines.insert(0, structs.replace(baseline, cycle_start=began))
    history.forgotten = max([began, *(t for t, s in timeline.declared.items() if s <= began)])
    history.steps = [each for each in history.steps if each.since > began]
    history.edits = [each for each in history.edits if each.time > began]
    history.trend.forget(began)
    return True


def _fold_bridges(history: History, timeline: Timeline) -> bool:
    edits = [edit.time for edit in history.edits if not edit.voids]
    times = sorted(edits + timeline.bridges.recalibrations)
    return len(times) > MOST_BRIDGES and _fold(
        history, timeline, times[-round(_KEPT * MOST_BRIDGES)]
    )


def _fold(history: History, timeline: Timeline, until: int) -> bool:
    """Put the records on the scale that held at this time, and drop the bridges that led there."""
    bridges = timeline.bridges
    if bridges.held:
        until = min(until, bridges.held.time - 1)
    until = max([until, *(each.until for each in bridges.complete if each.since <= until)])
    edits = [edit for edit in history.edits if edit.voids or edit.time > until]
    if len(edits) == len(history.edits) and all(t > until for t in history.passed("recalibration")):
        return False
    folded = [each for each in bridges.complete if each.since <= until]
    for baseline in history.baselines:
        baseline.level, baseline.fixed = bridges.carry(baseline.level, folded), True
    history.trend.rescale(bridges.factors(folded))
    history.steps = [
        s for s in history.steps if s.since > until or s.since not in bridges.explained
    ]
    history.edits, history.folded = edits, until
    return True


def _drop_spares(history: History, timeline: Timeline) -> bool:
    if history.forgotten or history.folded:
        history.configured = list(filter(history.remembers, history.configured))
        history.declared = list(filter(history.remembers, history.declared))
    explained, in_force = timeline.bridges.explained, {id(o.baseline) for o in timeline.openings}
    steps = [s for s in history.steps if not s.may_be_cleaning and s.since not in explained]
    baselines = [each for each in history.baselines if id(each) not in in_force]
    if max(len(steps), len(baselines)) <= MOST_SPARES:
        return False
    kept = round(_KEPT * MOST_SPARES)
    gone = {id(each) for each in (*steps[:-kept], *baselines[:-kept])}
    history.steps = [each for each in history.steps if id(each) not in gone]
    history.baselines = [each for each in history.baselines if id(each) not in gone]
    return True
