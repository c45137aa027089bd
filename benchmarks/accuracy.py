"""Accuracy and alerts on random simulated pipes: python -m benchmarks.accuracy [PIPES]"""

import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from fluids.friction import Clamond
from scipy.optimize import brentq, least_squares

from pipedrift import Engine, load_settings
from pipedrift.engine.identification.base import OperatingPoints
from pipedrift.engine.identification.closed_form import ClosedForm
from pipedrift.engine.identification.least_squares import LeastSquares
from pipedrift.engine.identification.reference import Reference
from pipedrift.engine.results import Results
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.hydraulics import water
from pipedrift.notation.times import DAY_MS, HOUR_MS
from pipedrift.offline.simulation.line import START_MS, Leak, Line
from tests.support.records import day_of

JUDGED_DAY = 20
METHODS = ("bayes", "closed-form", "least-squares")


def random_line(seed):
    random = np.random.default_rng([7, seed])

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    diameter = spread(0.2, 1.4)
    length = diameter * spread(1.5e4, 1.2e5)
    count = random.integers(1, 7) if random.random() < 0.6 else 0
    positions = np.sort(random.uniform(0.05, 0.95, count)) * length
    interval = round(spread(1, 300))
    return Line(
        days=30 if interval < 10 else 180,
        seed=seed,
        length=length,
        diameter=diameter,
        rise=random.uniform(-20, 40),
        roughness=spread(2e-5, 2e-3),
        fittings=random.uniform(1, 1.05),
        deposit=((0, diameter * random.uniform(0, 0.03) * (random.random() < 0.8)),),
        departure=(random.normal(0, 0.01), random.normal(0, 0.002)),
        branches=tuple(
            zip(positions.tolist(), random.uniform(0.1, 1, count).tolist(), strict=True)
        ),
        withdrawn=random.uniform(0.05, 0.4) * random.choice([1, 1, -1]),
        share_wander=random.uniform(0.05, 0.25),
        velocity=random.uniform(0.7, 1.8),
        flow_range=(random.uniform(0.35, 0.9), random.uniform(1.05, 1.3)),
        hours_between_changes=spread(5, 24),
        stops=random.choice([0, 0.03, 0.06]),
        temperature=273.15
        + (random.uniform(6, 25) if random.random() < 0.8 else random.uniform(50, 90)),
        flow_noise=random.uniform(0.001, 0.005),
        pressure_noise=spread(100, 1000),
        offsets=tuple(random.uniform(-2500, 2500, 2)),
        gains=tuple(random.normal(0, 0.0015, 2)),
        interval=interval,
    )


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


def trial(seed):
    line = random_line(seed)
    settings = load_settings({"section": [line.section_table()]})
    engine = Engine(settings)
    early = run(engine, line, 0, JUDGED_DAY)
    saved, e = engine.snapshot("main"), early.estimates[-1]
    late = run(engine, line, JUDGED_DAY, line.days)
    outcome = {
        "seed": seed,
        "truth": (float(line.friction_factor(0)), *true_pair(line), line.deposit[0][1]),
        "bayes": (
            (e.friction_factor, e.friction_factor_low, e.friction_factor_high),
            (e.k, e.k_low, e.k_high),
            (e.roughness_m, e.roughness_low_m, e.roughness_high_m),
            (e.deposit_m, e.deposit_low_m, e.deposit_high_m),
        ),
        **dict(paper_fits(settings.section[0], early.samples, e)),
        "separable": e.separable,
        "years": line.days / 365.25,
        "false": [a for a in early.alerts + late.alerts if a.state == "firing"],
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
    thick = brentq(
        lambda t: replace(line, deposit=((0, t),)).friction_factor(0) / clean - 1.06,
        *(layer, line.diameter / 10),
    )
    fouling = replace(line, days=end, deposit=((JUDGED_DAY, layer), (end, thick)))
    alert, estimates = first_alert(fouling, end, ("resistance_drift", "resistance_step"))
    rises = fouling.friction_factor(np.array(list(map(day_of, estimates)))) / clean - 1
    outcome["rise_held"] = share(
        each.resistance_change_low <= rise <= each.resistance_change_high
        for each, rise in zip(estimates, rises, strict=True)
    )
    day = day_of(alert) if alert else end
    outcome["rise"] = float(fouling.friction_factor(day) / clean - 1)
    if not line.branches:
        # While the line runs: no leak can be weighed at a standstill.
        running = [w.time for w in late.windows if w.verdict == "steady"]
        start = (running[random.integers(10, 90)] - START_MS) / DAY_MS - random.random() / 96
        leak = Leak(start, 99, 0.01, random.uniform(0.1, 0.9) * line.length)
        alert, _ = first_alert(replace(line, days=26, leak=leak), 26, ("flow_imbalance",))
        outcome["leak_hours"] = (alert.time - START_MS - start * DAY_MS) / HOUR_MS if alert else 999
        if alert and alert.position_m is not None:
            outcome["leak_miss"] = abs(alert.position_m - leak.position) / line.length
    return outcome


def share(flags):
    return statistics.mean(map(float, flags))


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


def main():
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    with ProcessPoolExecutor() as pool:
        trials = list(pool.map(trial, range(count)))
    found = figures(trials)
    print(f"| {count} simulated pipes | {' | '.join(METHODS)} |\n|---|---|---|---|")
    for row in dict.fromkeys(name for name, _ in found):
        print(f"| {row} | {' | '.join(f'{found[row, m]:.2%}' for m in METHODS)} |")
    false = [(t["seed"], alert) for t in trials for alert in t["false"]]
    rises, hours = (
        [t["rise"] for t in trials],
        [t["leak_hours"] for t in trials if "leak_hours" in t],
    )
    misses = [t["leak_miss"] for t in trials if "leak_miss" in t]
    k_errors = [abs(t["bayes"][1][0] / t["truth"][1] - 1) for t in trials if t["separable"]]
    print(f"\nseparable: {len(k_errors)} pipes, median K error {statistics.median(k_errors):.2%}")
    print(f"false alerts: {len(false)} in {sum(t['years'] for t in trials):.0f} section-years")
    for seed, alert in false:
        print(f"  pipe {seed}: {alert.message}")
    print(
        f"rise at the alert: median {statistics.median(rises):.2%}, {min(rises):.2%} to "
        f"{max(rises):.2%}; below 4 % in {sum(rise < 0.04 for rise in rises)} of {len(rises)}"
    )
    print(f"until then, the interval held the rise: {share(t['rise_held'] for t in trials):.1%}")
    print(
        f"1 % leak: median {statistics.median(hours):.2f} h, at most {max(hours):.2f} h; "
        f"within 2 h in {sum(each <= 2 for each in hours)} of {len(hours)}; "
        f"located in {len(misses)}, median miss {statistics.median(misses):.1%} of the length"
    )


if __name__ == "__main__":
    main()
