"""Random simulated lines: plain water mains, and lines with one further effect each."""

from dataclasses import replace

import numpy as np

from pipedrift.offline.simulation.gas_line import GasLine
from pipedrift.offline.simulation.historian import Archive
from pipedrift.offline.simulation.line import Line
from pipedrift.offline.simulation.oil_line import OilLine

EFFECT_DAYS = 120


def spread(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def random_line(seed):
    random = np.random.default_rng([7, seed])
    diameter = spread(random, 0.2, 1.4)
    length = diameter * spread(random, 1.5e4, 1.2e5)
    count = random.integers(1, 7) if random.random() < 0.6 else 0
    positions = np.sort(random.uniform(0.05, 0.95, count)) * length
    interval = round(spread(random, 1, 300))
    return Line(
        days=30 if interval < 10 else 180,
        seed=seed,
        length=length,
        diameter=diameter,
        rise=random.uniform(-20, 40),
        roughness=spread(random, 2e-5, 2e-3),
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
        hours_between_changes=spread(random, 5, 24),
        stops=random.choice([0, 0.03, 0.06]),
        temperature=273.15
        + (random.uniform(6, 25) if random.random() < 0.8 else random.uniform(50, 90)),
        flow_noise=random.uniform(0.001, 0.005),
        pressure_noise=spread(random, 100, 1000),
        offsets=tuple(random.uniform(-2500, 2500, 2)),
        gains=tuple(random.normal(0, 0.0015, 2)),
        interval=interval,
    )


def unbranched(seed, random):
    """Without branches, so that its balance is tried too."""
    interval = float(random.choice([60, 300]))
    return replace(random_line(seed), days=EFFECT_DAYS, branches=(), interval=interval)


def with_reaches(seed, random):
    line = random_line(seed)
    count = random.integers(2, 5)
    lengths = random.dirichlet(np.full(count, 3)) * line.length
    pipes = random.choice([1, 1, 2], count)
    bores = line.diameter * random.uniform(0.8, 1.25, count) / pipes**0.4
    reaches = tuple(zip(lengths.tolist(), bores.tolist(), pipes.tolist(), strict=True))
    return replace(line, days=EFFECT_DAYS, interval=300, reaches=reaches)


def on_demand(seed, random):
    line = unbranched(seed, random)
    return replace(line, daily_swing=random.uniform(0.2, 0.45), flow_range=(0.9, 1.1), stops=0)


def archived(method):
    def make(seed, random):
        archive = Archive(method, spread(random, 0.003, 0.02), float(random.choice([900, 3600])))
        return replace(on_demand(seed, random), archive=archive)

    return make


def instruments(seed):
    line = random_line(seed)
    names = ("seed", "fittings", "departure", "flow_noise", "pressure_noise", "offsets", "gains")
    return {name: getattr(line, name) for name in names} | {"days": EFFECT_DAYS}


def gas(seed, random):
    diameter, ethane = spread(random, 0.4, 1.0), random.uniform(0.02, 0.09)
    others = ("ethane", ethane), ("propane", ethane / 4), ("nitrogen", random.uniform(0, 0.05))
    return GasLine(
        **instruments(seed),
        length=diameter * spread(random, 6e4, 1.8e5),
        diameter=diameter,
        rise=random.uniform(-100, 200),
        roughness=spread(random, 1e-5, 6e-5),
        velocity=random.uniform(3, 4.5),
        pressure=random.uniform(45e5, 85e5),
        pressure_swing=random.uniform(0.5e5, 2e5),
        daily_swing=random.uniform(0.1, 0.3),
        composition=(("methane", 1 - sum(share for _, share in others)), *others),
    )


def with_hydrogen(seed, random):
    days = np.cumsum(random.uniform(1, 8, EFFECT_DAYS // 2))
    blend = zip(days.tolist(), random.uniform(0, 0.15, len(days)).tolist(), strict=True)
    return replace(gas(seed, random), hydrogen=tuple(blend))


def waxy(seed, random):
    diameter = spread(random, 0.35, 0.8)
    return OilLine(
        **instruments(seed),
        length=diameter * spread(random, 8e4, 2e5),
        diameter=diameter,
        rise=random.uniform(-20, 150),
        velocity=random.uniform(1.1, 1.8),
        stops=random.choice([0, 0.03]),
        viscosity=spread(random, 8e-6, 22e-6),
        inlet_temperature=random.uniform(323, 343),
        ground_temperature=random.uniform(280, 290),
        cooling_hours=diameter * random.uniform(25, 50),
    )


def dosed(seed, random):
    """Undosed for its first days, and now and then afterwards."""
    days = 3 + np.cumsum(random.uniform(2, 6, EFFECT_DAYS // 2))
    doses = random.uniform(4, 20, len(days)) * (random.random(len(days)) < 0.7)
    doses = tuple(zip(days.tolist(), doses.tolist(), strict=True))
    return replace(waxy(seed, random), inlet_temperature=None, doses=doses)


EFFECTS = {
    "meters at the default rating": lambda *draw: unbranched(*draw).at_default_rating(),
    "demand that never rests": on_demand,
    "flow both ways": lambda *draw: replace(unbranched(*draw), reversals=0.4),
    "reaches": with_reaches,
    "deadband": archived("deadband"),
    "swinging door": archived("swinging-door"),
    "means": archived("mean"),
    "gas with line pack": gas,
    "gas with hydrogen": with_hydrogen,
    "cooling waxy crude": waxy,
    "drag reducer": dosed,
}


def line_with(effect, seed):
    number = 1 + list(EFFECTS).index(effect)
    return EFFECTS[effect](1000 * number + seed, np.random.default_rng([9, number, seed]))
