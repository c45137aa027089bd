"""A Moody plot of friction laws beside Colebrook-White."""

from collections.abc import Callable, Sequence

import numpy as np

from pipedrift.hydraulics.types import Floats
from pipedrift.report.chart import Axis, Chart
from pipedrift.report.page import render_figure

MAX_LAWS = 5


def moody_page(
    friction: Callable[[str, Floats, float], Floats],
    laws: Sequence[str],
    reynolds: tuple[float, float],
    roughnesses: Sequence[float],
    measured: tuple[Floats, Floats] | None,
) -> str:
    """`friction` gives a law's λ, or NaN, for Reynolds numbers and one relative roughness."""
    grid = np.geomspace(*reynolds, 120)

    def family(law: str) -> Floats:
        return np.concatenate(
            [np.append(friction(law, grid, each), np.nan) for each in roughnesses]
        )

    x, exact = np.tile(np.append(grid, np.nan), len(roughnesses)), family("colebrook")
    title = "λ at ε/D = " + ", ".join(f"{each:.2g}" for each in roughnesses)
    y = Axis(np.append(exact, measured[1] if measured else []), "log", 0.1)
    chart = Chart(title, Axis(grid, "log"), y, (860, 560), "Reynolds number")
    for number, law in enumerate(laws[:MAX_LAWS]):
        chart.line(x, family(law), f"law{number}", law)
    chart.line(x, exact, "baseline fitted", "Colebrook-White")
    if measured:
        chart.points(*measured, "fitted", "measured")
    return render_figure("Moody plot", chart)
