"""Lay a model's pipes along a section, and refuse them unless they are that section."""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipedrift.engine.identification.prediction import Curve
from pipedrift.errors import InputError
from pipedrift.hydraulics.types import Floats
from pipedrift.notation.text import listing
from pipedrift.outputs.twins.epanet_file import EpanetFile, ModelPipe
from pipedrift.outputs.twins.equivalent import narrowed

_MOST_LENGTH_RATIO = 2.0  # a skeleton model cuts corners, but not by half
_MOST_BORE_RATIO = 1.2  # a nominal or outer diameter is within this of the bore
_MOST_DETOUR = 0.2  # by which a pipe may be longer than the one beside it
_LEAST_OVERLAP = 0.2  # of a pipe's length: a reach with less lies where the joints differ a little
_SIDE_BY_SIDE_POWER = 0.4  # one pipe loses as n do, if its bore is n to this power times theirs


class Placement(NamedTuple):
    """A model's pipe as one of `abreast`, and how many metres of each reach it stands for."""

    pipe: ModelPipe
    abreast: int
    overlaps: Floats
    diameter: float  # as built, or that of one pipe in place of several


class _Misfit(Exception):
    """`stage` counts the checks passed, so that the error of the likelier direction is shown."""

    def __init__(self, stage: int, problem: str) -> None:
        super().__init__(problem)
        self.stage = stage


def placements(model: EpanetFile, names: Sequence[str], curve: Curve) -> list[Placement]:
    """The pipes may be named in any order, and drawn in either direction."""
    section = curve.section
    try:
        pipes = _joined([model.pipe(name) for name in names], model)
        at_node = _at_node(pipes)
        misfits = []
        for inlet in _possible_inlets(at_node):
            try:
                spans = _spans(pipes, _distances(inlet, at_node), model, section.length)
                return [_placed(pipe, spans, curve) for pipe in pipes]
            except _Misfit as misfit:
                misfits.append(misfit)
        raise max(misfits, key=lambda each: each.stage)
    except _Misfit as misfit:
        raise InputError(f"{model.name}, section {section.id}: {misfit}") from None


def _joined(pipes: list[ModelPipe], model: EpanetFile) -> list[ModelPipe]:
    """With the two ends of a valve as one node, where the valve bridges a gap between them."""
    while True:
        at_node = _at_node(pipes)
        reached = _distances(pipes[0].ends[0], at_node)
        if not (apart := [pipe.id for pipe in pipes if pipe.ends[0] not in reached]):
            return pipes
        bridges = (
            (a, b)
            for a, b in model.valves
            if a in at_node and b in at_node and (a in reached) != (b in reached)
        )
        if (bridge := next(bridges, None)) is None:
            raise _Misfit(
                0,
                f"its pipes are not in series, as nothing mapped joins {pipes[0].id} to "
                f"{listing(apart)}; map all its pipes, and no others",
            )
        same = dict([bridge])
        pipes = [
            p._replace(ends=(same.get(a, a), same.get(b, b))) for p in pipes for a, b in [p.ends]
        ]


def _at_node(pipes: list[ModelPipe]) -> dict[str, list[ModelPipe]]:
    found = defaultdict(list)
    for pipe in pipes:
        for node in pipe.ends:
            found[node].append(pipe)
    return dict(found)


def _distances(start: str, at_node: dict[str, list[ModelPipe]]) -> dict[str, float]:
    """Along the shortest way."""
    found: dict[str, float] = {}
    front = [(0.0, start)]
    while front:
        distance, node = heapq.heappop(front)
        if node not in found:
            found[node] = distance
            for pipe in at_node[node]:
                heapq.heappush(front, (distance + pipe.length, pipe.ends[pipe.ends[0] == node]))
    return found


def _possible_inlets(at_node: dict[str, list[ModelPipe]]) -> list[str]:
    """The line's two ends. Only a line that is doubled at both has no loose end to go by."""
    if not (loose := [node for node, pipes in at_node.items() if len(pipes) == 1]):
        return list(at_node)
    distances = _distances(loose[0], at_node)
    return [loose[0], max(distances, key=distances.__getitem__)]


def _spans(
    pipes: list[ModelPipe], distances: dict[str, float], model: EpanetFile, length: float
) -> dict[str, tuple[float, float]]:
    """Where each pipe begins and ends, in the section's own metres."""
    whole = max(distances.values())
    ways = {pipe.id: sorted(pipe.ends, key=distances.__getitem__) for pipe in pipes}
    onward = {start for start, _ in ways.values()}
    outlet = max(distances, key=distances.__getitem__)
    for pipe in pipes:
        start, end = ways[pipe.id]
        if distances[end] - distances[start] < pipe.length / (1 + _MOST_DETOUR):
            problem = "closes a ring"
        elif end not in onward and end != outlet:
            problem = "branches off"
        elif end != outlet and end in model.free_surfaces:
            problem = f"ends in the tank or reservoir {end}"
        else:
            continue
        raise _Misfit(1, f"its pipes are not in series, as {pipe.id} {problem}; map the main alone")
    if not 1 / _MOST_LENGTH_RATIO < length / whole < _MOST_LENGTH_RATIO:
        raise _Misfit(
            2,
            f"it is {length:g} m long, but its pipes add up to {whole:g} m; map all its pipes, "
            "and no others",
        )
    scale = length / whole
    return {name: (distances[a] * scale, distances[b] * scale) for name, (a, b) in ways.items()}


def _placed(pipe: ModelPipe, spans: dict[str, tuple[float, float]], curve: Curve) -> Placement:
    layout, joints = curve.section.pipe.layout, curve.section.pipe.joints
    start, end = spans[pipe.id]
    beside = [name for name, (a, b) in spans.items() if a <= (start + end) / 2 < b]
    overlaps = np.diff(np.clip(joints, start, end))
    kinds: dict[tuple[float, int], float] = defaultdict(float)
    for reach, overlap in zip(layout, overlaps, strict=True):
        kinds[reach.diameter, reach.pipes] += overlap
    main = max(kinds, key=kinds.__getitem__)
    if len(beside) not in (1, main[1]):
        raise _Misfit(
            3,
            f"{listing(beside)} lie side by side, not in series, where the section has "
            f"{main[1]}; map one of them, or give the section's reaches with their pipes",
        )
    bores = {
        (diameter, pipes): diameter * (pipes / len(beside)) ** _SIDE_BY_SIDE_POWER
        for (diameter, pipes), overlap in kinds.items()
        if (diameter, pipes) == main or overlap > _LEAST_OVERLAP * (end - start)
    }
    # A file that was updated before has the narrowed bores.
    fitting = [*bores.values(), *(narrowed(curve, each) for each in bores.values())]
    if not min(fitting) / _MOST_BORE_RATIO < pipe.diameter < max(fitting) * _MOST_BORE_RATIO:
        has = f"{main[1]} pipes of " * (main[1] > 1) + f"{main[0] * 1000:.4g} mm"
        raise _Misfit(
            4,
            f"{pipe.id} (line {pipe.row + 1}) has a bore of {pipe.diameter * 1000:.4g} mm where "
            f"the section has {has}; check the pipe ids, and the section's diameter or reaches",
        )
    return Placement(pipe, len(beside), overlaps, bores[main])
