"""Deposit thickness from the loss multiplier. Source: Bekibayev et al. 2025, eqs. 23 and 24.

    K = fittings × (1 - 2δ / D)^-4.731552

K is the friction loss over that of the clean pipe at equal turbulent flow, and `fittings` the part
of it that valves and bends cause. The layer δ is below D / 2. All lengths are in metres.
"""

from collections.abc import Sequence

_BORE_POWER = 4.731552  # eq. 24: at equal flow the loss goes with the bore to minus this power
_ROUGHNESS_POWER = 0.1614095  # eq. 23
_MOST_STEPS = 20  # of Newton's method, which needs about four
_TOLERANCE = 1e-9  # m


def thickness(k: float, diameter: float, fittings: float = 1.0) -> float:
    """The uniform layer in m that explains K. It is 0 for a K up to `fittings`.

    >>> round(1000 * thickness(1.2, 1.196), 1)
    22.6
    """
    return diameter / 2 * (1 - (fittings / max(k, fittings)) ** (1 / _BORE_POWER))


def even_layer(k: float, walls: Sequence[tuple[float, float]], fittings: float = 1.0) -> float:
    """`thickness` over bores in series, each given as its share of the clean loss and its diameter.

    >>> round(1000 * even_layer(1.2, [(0.5, 1.196), (0.5, 1.196)]), 1)
    22.6
    """
    wanted = max(k / fittings, 1.0)
    # Newton's method starts from a bound: no bore alone loses more than all do.
    layer = min(thickness(wanted / share, bore) for share, bore in walls)
    for _ in range(_MOST_STEPS):
        parts = [(share * multiplier(layer, bore), bore - 2 * layer) for share, bore in walls]
        total = sum(part for part, _ in parts)
        # On K to the power of -1 / _BORE_POWER, which is straight in the layer for one bore.
        slope = 2 * sum(part / clear for part, clear in parts) / total
        step = ((total / wanted) ** (1 / _BORE_POWER) - 1) / slope
        layer -= step
        if abs(step) < _TOLERANCE:
            break
    return layer if wanted > 1 else 0.0


def multiplier(deposit: float, diameter: float, fittings: float = 1.0) -> float:
    """K of a pipe with a layer of `deposit` m: the inverse of `thickness`.

    >>> round(multiplier(0.0226, 1.196), 2)
    1.2
    """
    return fittings * (1 - 2 * deposit / diameter) ** -_BORE_POWER


def apparent_roughness(surface: float, deposit: float, diameter: float) -> float:
    """The roughness in m on the as-built diameter, from that of the deposit's surface. Eq. 23.

    >>> round(1000 * apparent_roughness(0.0005, 0.02, 1.0), 3)
    0.547
    """
    bore = diameter - 2 * deposit
    return diameter * (surface / bore) ** ((bore / diameter) ** _ROUGHNESS_POWER)


def surface_roughness(apparent: float, deposit: float, diameter: float) -> float:
    """The roughness in m of the deposit's surface: the inverse of `apparent_roughness`.

    >>> round(1000 * surface_roughness(0.000547, 0.02, 1.0), 3)
    0.5
    """
    bore = diameter - 2 * deposit
    return bore * (apparent / diameter) ** ((bore / diameter) ** -_ROUGHNESS_POWER)
