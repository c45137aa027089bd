"""Accuracy and alerts on random simulated pipes: python -m benchmarks.accuracy [PIPES]

PIPES counts the plain water mains. Each further effect gets a fifth as many lines.
"""

import argparse
import math
import statistics
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from fluids.friction import Clamond
from scipy.optimize import brentq, least_squares

from benchmarks.lines import EFFECTS, line_with, random_line
from pipedrift import Engine, load_settings
from pipedrift.engine.identification.base import OperatingPoints
from pipedrift.engine.identification.closed_form import ClosedForm
from pipedrift.engine.identification.least_squares import LeastSquares
from pipedrift.engine.identification.reference import Reference
from pipedrift.engine.results import Results
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.hydraulics import water
from pipedrift.notation.times import DAY_MS, HOUR_MS
from pipedrift.offline.simulation.fouling import cycles
from pipedrift.offline.simulation.gas_line import GasLine
from pipedrift.offline.simulation.line import START_MS, Leak
from tests.support.records import day_of

JUDGED_DAY, LEAK_DAYS, CYCLES = 20, 6, 4
PLAIN, PLAIN_PER_EFFECT = "water mains", 5
METHODS = ("bayes", "closed-form", "least-squares")
RESISTANCE = ("resistance_drift", "resistance_step")
# Of the flow: where the meters' readings are at hand, and under line pack or compression.
SMALL_LEAK, LARGE_LEAK = 0.01, 0.04


def true_pair(line):
    """K and roughness on the as-built diameter that reproduce the pipe without its departure."""
    flows = line.reference_flow * np.linspace(*line.flow_range, 9)
    friction = replace(line, departure=(0, 0)).friction_factor(0, flows)
    reynolds = flows / line.reference_flow * line.velocity * line.diameter
    reynolds /= water.viscosity(line.temperature)

    def misses(guess):
        return [guess[0] * Clamond(re, np.exp(guess[1])) for re in reynolds] / friction - 1

    best = least_squares(misses, [1.1, np.log(line.roughness / line.diameter)], xtol=1e-14).x
    return best[0], np.exp(best[1]) * line.diameter


def run(engine, line, since, until):
    results = Results()
    for batch in line.batches(since, until):
        results.extend(engine.process(batch))
    return results


def paper_fits(section, samples, estimate):
    points = OperatingPoints.of(
        [
            OperatingPoint(
                *(s.inlet_flow_m3s, s.outlet_flow_m3s, s.pressure_loss_pa),
                *(s.density_kgm3, s.viscosity_m2s, s.temperature_k, 0.0, 0.0),
            )
            for s in samples
            if s.fitted
        ]
    )
    reference = Reference(estimate.reference_flow_m3s, None, 0.0, 0.0, estimate.reynolds)
    for name, method in (("closed-form", ClosedForm), ("least-squares", LeastSquares)):
        estimator = method(section)
        estimator.update(points)
        fit = estimator.fit(reference)
        yield name, (fit.friction_factor, fit.k, fit.roughness, fit.deposit)


def line_of(kind, seed):
    return random_line(seed) if kind == PLAIN else line_with(kind, seed)


def start(line):
    settings = load_settings({"section": [line.section_table()]})
    return settings.section[0], Engine(settings)


def layer_for(line, rise):
    """The deposit at which the resistance is this much above its first."""
    clean = line.friction_factor(0)
    return brentq(
        lambda t: replace(line, deposit=((0, t),)).friction_factor(0) / clean - 1 - rise,
        *(line.deposit[0][1], line.diameter / 10),
    )


def daily(line, estimates, days):
    """The error of λ, its interval's half-width, and whether that held, at these days' ends."""
    times = list(map(day_of, estimates))
    for day in days:
        known, truth = np.searchsorted(times, day, side="right"), float(line.friction_factor(day))
        if not known or not (e := estimates[known - 1]).friction_factor:
            yield math.inf, math.inf, False
            continue
        low, high = e.friction_factor_low, e.friction_factor_high
        yield abs(e.friction_factor / truth - 1), (high - low) / 2 / truth, low <= truth <= high


def trial(seed, kind=PLAIN):
    """A line that stays as it is; then the same one fouling, and leaking, from JUDGED_DAY on."""
    line = line_of(kind, seed)
    section, engine = start(line)
    early = run(engine, line, 0, JUDGED_DAY)
    saved = engine.snapshot("main")
    late = run(engine, line, JUDGED_DAY, line.days)
    assert not early.failures | late.failures, (kind, seed, early.failures | late.failures)
    estimates = early.estimates + late.estimates
    outcome = {
        "seed": seed,
        "years": line.days / 365.25,
        "false": [a for a in early.alerts + late.alerts if a.state == "firing"],
        "used": share(w.verdict == "steady" for w in early.windows + late.windows),
        "daily": list(daily(line, estimates, range(JUDGED_DAY, line.days))),
    }
    if kind == PLAIN:
        e = early.estimates[-1]
        outcome |= {
            "truth": (float(line.friction_factor(0)), *true_pair(line), line.deposit[0][1]),
            "bayes": (
                (e.friction_factor, e.friction_factor_low, e.friction_factor_high),
                (e.k, e.k_low, e.k_high),
                (e.roughness_m, e.roughness_low_m, e.roughness_high_m),
                (e.deposit_m, e.deposit_low_m, e.deposit_high_m),
            ),
            **dict(paper_fits(section, early.samples, e)),
            "separable": e.separable,
        }

    def first_alert(changed, until, kinds):
        """The alert or None, and the estimates up to about then."""
        engine.restore("main", saved)
        estimates = []
        for day in range(JUDGED_DAY, until, 2):
            results = run(engine, changed, day, min(day + 2, until))
            estimates += results.estimates
            for alert in results.alerts:
                if alert.kind in kinds:
                    return alert, estimates
        return None, estimates

    random = np.random.default_rng([8, seed])
    # The resistance rises by 6 % in 6 to 60 days.
    end = JUDGED_DAY + round(6 * 10 ** random.random())
    layer, clean = line.deposit[0][1], line.friction_factor(0)
    fouling = replace(line, days=end, deposit=((JUDGED_DAY, layer), (end, layer_for(line, 0.06))))
    alert, estimates = first_alert(fouling, end, RESISTANCE)
    estimates = [each for each in estimates if each.resistance_change is not None]
    rises = fouling.friction_factor(np.array(list(map(day_of, estimates)))) / clean - 1
    outcome["rise_held"] = share(
        each.resistance_change_low <= rise <= each.resistance_change_high
        for each, rise in zip(estimates, rises, strict=True)
    )
    outcome["rise"] = (
        float(fouling.friction_factor(day_of(alert)) / clean - 1) if alert else math.inf
    )
    if not line.branches:
        # While the line runs: no leak can be weighed at a standstill.
        running = [w.time for w in late.windows if w.verdict != "standstill"]
        if kind == PLAIN:
            running = [w.time for w in late.windows if w.verdict == "steady"]
        day = (running[random.integers(10, 90)] - START_MS) / DAY_MS - random.random() / 96
        size = LARGE_LEAK if line.archive or isinstance(line, GasLine) else SMALL_LEAK
        end = JUDGED_DAY + LEAK_DAYS
        leak = Leak(day, end, size, random.uniform(0.1, 0.9) * line.length)
        alert, _ = first_alert(replace(line, days=end, leak=leak), end, ("flow_imbalance",))
        hours = (alert.time - START_MS - day * DAY_MS) / HOUR_MS if alert else math.inf
        outcome |= {"leak_size": size, "leak_hours": hours}
        if alert and alert.position_m is not None:
            outcome["leak_miss"] = abs(alert.position_m - leak.position) / line.length
    return outcome


def cycles_trial(seed):
    """A line that fouls by 8 to 15 % and is cleaned, several times over. No one declares it."""
    random = np.random.default_rng([10, seed])
    line = line_of((PLAIN, "cooling waxy crude")[seed % 2], seed)
    period, left = random.uniform(25, 45), line.deposit[0][1]
    growth = (layer_for(line, random.uniform(0.08, 0.15)) - left) / period
    *cleanings, days = np.cumsum(period * random.uniform(0.85, 1.15, CYCLES)).tolist()
    deposit = cycles(cleanings, days, growth, left)
    line = replace(line, days=days, interval=300, deposit=deposit)
    results = run(start(line)[1], line, 0, days)
    fired = [alert for alert in results.alerts if alert.state == "firing"]

    def take(kind, first, last):
        due = [a for a in fired if a.kind == kind and first <= day_of(a) <= last]
        if due:
            fired.remove(due[0])
        return bool(due)

    spans = list(zip([0, *cleanings], [*cleanings, days], strict=True))
    settled = [day for first, last in spans for day in range(int(first) + 3, int(last))]
    return {
        "seed": seed,
        "years": days / 365.25,
        "drifts": [take("resistance_drift", *span) for span in spans],
        "cleanings": [take("resistance_step", day, day + 2) for day in cleanings],
        "false": fired,
        "daily": list(daily(line, results.estimates, settled)),
    }


def share(flags):
    flags = list(map(float, flags))
    return statistics.mean(flags) if flags else math.nan


def figures(trials):
    found = {}
    for method in METHODS:
        for index, name in enumerate(("λ", "K", "ε", "deposit")):
            pairs = [(t[method][index], t["truth"][index]) for t in trials]
            found[f"{name} held", method] = share(
                bool(fit) and fit[1] is not None and fit[1] <= truth <= fit[2]
                for fit, truth in pairs
            )
            if name in "λK":
                errors = [abs(fit[0] / truth - 1) for fit, truth in pairs if fit and fit[0]]
                found[f"median {name} error", method] = statistics.median(errors)
                found[f"no {name} given", method] = 1 - len(errors) / len(pairs)
    return found


def print_methods(trials):
    found = figures(trials)
    print(f"| {len(trials)} simulated pipes | {' | '.join(METHODS)} |\n|---|---|---|---|")
    for row in dict.fromkeys(name for name, _ in found):
        print(f"| {row} | {' | '.join(f'{found[row, m]:.2%}' for m in METHODS)} |")
    rises, hours = [t["rise"] for t in trials], every(trials, "leak_hours")
    misses = every(trials, "leak_miss")
    k_errors = [abs(t["bayes"][1][0] / t["truth"][1] - 1) for t in trials if t["separable"]]
    print(f"\nseparable: {len(k_errors)} pipes, median K error {median(k_errors):.2%}")
    print(
        f"rise at the alert: median {median(rises):.2%}, {min(rises):.2%} to "
        f"{max(rises):.2%}; below 4 % in {sum(rise < 0.04 for rise in rises)} of {len(rises)}"
    )
    print(
        f"until then, the interval contained the rise: {share(t['rise_held'] for t in trials):.1%}"
    )
    print(
        f"1 % leak: median {median(hours):.2f} h, at most {max(hours, default=math.nan):.2f} h; "
        f"within 2 h in {sum(each <= 2 for each in hours)} of {len(hours)}; "
        f"located in {len(misses)}, median miss {median(misses):.1%} of the length"
    )


def every(trials, key):
    return [each[key] for each in trials if key in each]


def median(numbers):
    return statistics.median(numbers) if numbers else math.nan


def friction_cells(trials):
    errors, widths, held = zip(*(day for each in trials for day in each["daily"]), strict=True)
    return f"{median(errors):.2%}", f"±{median(widths):.1%}", f"{share(held):.0%}"


def false_rate(trials):
    count, years = sum(len(each["false"]) for each in trials), sum(every(trials, "years"))
    return f"{count / years:.2f} ({count} in {years:.1f})"


def detected(found, text):
    """The median of those that were detected, and how many were."""
    finite = list(filter(math.isfinite, found))
    return f"{median(finite):{text}} ({len(finite)} of {len(found)})" if found else ""


def print_effects(by_kind):
    print(
        "\n| Simulated | Lines | Windows used | Median λ error | Its interval | Days covered "
        "| False alerts a section-year | Rise at the alert | Leak | Hours to the alert |"
    )
    print("|---" * 10 + "|")
    for kind, trials in by_kind.items():
        size = "".join({f"{each:.0%}" for each in every(trials, "leak_size")})
        cells = kind, len(trials), f"{share(every(trials, 'used')):.0%}", *friction_cells(trials)
        cells += false_rate(trials), detected(every(trials, "rise"), ".1%"), size
        print(
            "|", *(f"{cell} |" for cell in (*cells, detected(every(trials, "leak_hours"), ".1f")))
        )


def print_cycles(trials):
    drifts, cleanings = (np.concatenate(every(trials, key)) for key in ("drifts", "cleanings"))
    error, width, held = friction_cells(trials)
    print(
        f"\n{len(trials)} lines over {CYCLES} cycles: drift alerts in {drifts.sum()} of "
        f"{len(drifts)} cycles, and {cleanings.sum()} of {len(cleanings)} cleanings within two "
        f"days; median λ error {error}, interval {width}, held on {held} of days; other alerts "
        f"a section-year {false_rate(trials)}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pipes", nargs="?", type=int, default=50)
    parser.add_argument("--only", default="", help="the kinds of line whose name has this text")
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    asked = parser.parse_args()
    few = math.ceil(asked.pipes / PLAIN_PER_EFFECT)
    counts = {PLAIN: asked.pipes} | dict.fromkeys(EFFECTS, few)
    with ProcessPoolExecutor(asked.jobs) as pool:
        running = {
            kind: pool.map(trial, range(count), [kind] * count)
            for kind, count in counts.items()
            if asked.only in kind
        }
        cycled = list(pool.map(cycles_trial, range(few if asked.only in "cycles" else 0)))
        by_kind = {kind: list(trials) for kind, trials in running.items()}
    if PLAIN in by_kind:
        print_methods(by_kind[PLAIN])
    if by_kind:
        print_effects(by_kind)
    if cycled:
        print_cycles(cycled)
    by_kind["cycles"] = cycled
    in_all = false_rate([each for trials in by_kind.values() for each in trials])
    print(f"\nfalse alerts a section-year, in all: {in_all}")
    for kind, trials in by_kind.items():
        for each in trials:
            for alert in each["false"][:3]:
                print(f"  {kind} {each['seed']}, day {day_of(alert):.1f}: {alert.message}")


if __name__ == "__main__":
    main()
