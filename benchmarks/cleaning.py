"""How good the best cleaning time is, on simulated fouling: python -m benchmarks.cleaning"""

import numpy as np

from tests.support.cycles import SHAPES, Sampled, day_of, mean_costs

COST, RECORDS = 9000, 10

if __name__ == "__main__":
    print(
        "| Growth | Error at half time | Its range held | Extra cost when due |\n"
        + "|---" * 4
        + "|"
    )
    for name, shape in SHAPES.items():
        day, costs = mean_costs(shape, COST)
        exact, found = day[costs.argmin()], []
        for seed in range(RECORDS):
            line = Sampled(shape, noise=0.005, seed=seed, cleaning_cost=COST)
            e = line.until(exact / 2).latest
            low, high = day_of(e.best_cleaning_low_time), day_of(e.best_cleaning_high_time)
            later = line.until(1.5 * exact).results.estimates
            due = next(day_of(each.time) for each in later if each.cleaning_outlook == "due")
            error = day_of(e.best_cleaning_time) / exact - 1
            found.append((error, low < exact < high, np.interp(due, day, costs) / costs.min() - 1))
        error, held, extra = np.array(found).T
        print(
            f"| {name} | {np.median(error):+.0%} | {held.sum():.0f} of {RECORDS} | {extra.max():.1%} |"
        )
