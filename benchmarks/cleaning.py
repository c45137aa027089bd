"""How often the range of the best cleaning time holds: python -m benchmarks.cleaning

Each cycle is forecast from its first half, and judged by what the whole of it then showed.
"""

import math
from collections import Counter
from itertools import pairwise

import numpy as np
from pipedrift.engine.costs.appraisal import appraise
from pipedrift.engine.history.timeline import Timeline

from pipedrift import Engine, load_settings
from pipedrift.engine.stored import snapshot
from pipedrift.inputs.files import read_exports
from pipedrift.inputs.intake import Intake
from pipedrift.notation.times import DAY_MS
from tests.support import cycles
from tests.support.environment import shared

PRICE = 0.2
SHORTEST_DAYS = 180
# The record has no prices. A cleaning is given the cost at which, were the first half's rise to go
# on in a straight line, the best time would fall at these shares of the cycle.
AIMS = (0.6, 0.75, 0.9)


def well_field():
    """Each section's history, as it stood every two weeks."""
    folder = shared("real", "well-field")
    settings = load_settings(folder / "pipedrift.toml")
    engine, past = Engine(settings), {each.id: [] for each in settings.section}
    for batch in read_exports(sorted(folder.glob("*.parquet")), settings, Intake()):
        fortnight = batch.time // (14 * DAY_MS)
        for each in np.unique(fortnight):
            engine.process(batch[fortnight == each])
            engine.advance(engine.newest_time - DAY_MS)
            for name, states in past.items():
                timeline = Timeline(snapshot.decode(engine.snapshot(name)).state.history)
                states.append((engine.newest_time, timeline.trend(), timeline.starts()))
    return [(each, past[each.id]) for each in settings.section]


def daily(points, start):
    """The days of a cycle, with λ and duty on each."""
    ages = (points.time - start) / DAY_MS
    days = np.arange(0.5, ages[-1])
    return days, np.interp(days, ages, points.friction), points.duty[ages.searchsorted(days)]


def judge(section, states, start, end, aim):
    """What was said at half time, and whether the cheapest day in hindsight lay in its range."""
    _, trend, starts = [each for each in states if each[0] <= (start.time + end) / 2][-1]
    whole = next((each[1] for each in states if each[0] >= end), states[-1][1])
    days, friction, duty = daily(whole.between(start.time, end).settled(start), start.time)
    half = days < (end - start.time) / DAY_MS / 2
    slope = abs(np.polyfit(days[half], friction[half], 1)[0])
    per_day = PRICE * 24 / 1000 * duty
    cost = slope * per_day[half].mean() * (aim * days[-1]) ** 2 / 2
    priced = section.model_copy(update={"energy_price": PRICE, "cleaning_cost": cost})
    outlook, best, low, high = appraise(priced, trend, starts).forecast
    if best is None:
        return outlook, None
    best, low, high = ((t - start.time) / DAY_MS if t else math.inf for t in (best, low, high))
    mean_cost = (cost + (per_day * (friction - start.baseline)).cumsum()) / (days + 0.5)
    cheapest = days[mean_cost.argmin()]
    regret = np.interp(best, days, mean_cost) / mean_cost.min() - 1
    if cheapest > 0.98 * days[-1]:
        # It was cleaned, or the record ends, before its best time: only "too early" can be told.
        return ("not refuted" if high >= cheapest else "missed"), (regret, high / low)
    return ("held" if low <= cheapest <= high else "missed"), (regret, high / low)


def measured_cycles():
    found = {aim: [] for aim in AIMS}
    for section, states in well_field():
        _, trend, starts = states[-1]
        for start, end in pairwise([*starts, starts[-1]._replace(time=int(trend.time[-1]))]):
            half = trend.between(start.time, (start.time + end.time) // 2)
            if end.time - start.time >= SHORTEST_DAYS * DAY_MS and start.baseline and len(half):
                for aim, verdicts in found.items():
                    verdicts.append(judge(section, states, start, end.time, aim))
    print(
        "| Best time aimed at | Cycles | Dated | Held | Not refuted | Missed | No upper end "
        "| Extra cost, median | Worst |\n" + "|---" * 9 + "|"
    )
    for aim, verdicts in found.items():
        counts = Counter(verdict for verdict, _ in verdicts)
        regrets, widths = np.array([figures for _, figures in verdicts if figures]).T
        print(
            f"| {aim:.0%} of the cycle | {len(verdicts)} | {len(regrets)} | {counts['held']} "
            f"| {counts['not refuted']} | {counts['missed']} | {np.isinf(widths).sum()} "
            f"| {np.median(regrets):.0%} | {regrets.max():.0%} |"
        )


def simulated_cycles(records=200, cost=6000):
    """Daily points that scatter by 0.5 % with a memory of five days."""
    section = cycles.section(cleaning_cost=cost)
    print("| Growth | Earlier cycles | Dated | Held | Error, median |\n" + "|---" * 5 + "|")
    for name, shape in cycles.SHAPES.items():
        exact = cycles.cheapest_day(shape, cost)
        for earlier in (0, 2):
            found = []
            for seed in range(records):
                lengths = [*[100] * earlier, round(exact / 2)]
                trend, starts = cycles.history(shape, lengths, 0.005, seed, memory=5)
                if (forecast := appraise(section, trend, starts).forecast).time:
                    found.append(
                        [((t or math.inf) - starts[-1].time) / DAY_MS for t in forecast[1:]]
                    )
            best, low, high = np.array(found).T
            print(
                f"| {name} | {earlier} | {len(best) / records:.0%} "
                f"| {np.mean((low < exact) & (exact < high)):.0%} "
                f"| {np.median(abs(best / exact - 1)):.0%} |"
            )


if __name__ == "__main__":
    simulated_cycles()
    print()
    measured_cycles()
