"""`pipedrift compare`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from pipedrift.cli.options import AsJson, SectionId
from pipedrift.errors import InputError

Span = tuple[float, float]
_COLUMNS = {
    "standard_deviation": ("rms %", 100, ".3g"),
    "mean_linear_deviation": ("mean %", 100, ".3g"),
    "min_relative_deviation": ("min %", 100, ".3g"),
    "max_relative_deviation": ("max %", 100, ".3g"),
    "rmse": ("RMSE", 1, ".2e"),
    "mean_bias_error": ("bias", 1, ".1e"),
    "willmott_agreement": ("Willmott", 1, ".5f"),
    "nash_sutcliffe": ("Nash-S.", 1, ".5f"),
    "share_in_range": ("in range %", 100, ".0f"),
    "head_loss_difference_m": ("Δh m", 1, "+.3f"),
}


def _quantity(example: str, purpose: str) -> Any:
    return typer.Option(metavar="Q", help=f'{purpose}, as in "{example}".')


def compare(
    config: Annotated[
        Path | None, typer.Argument(metavar="CONFIG", help="With FILE: use measured points.")
    ] = None,
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="A table as for `fit`.")
    ] = None,
    law: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this law; repeatable.")
    ] = None,
    reynolds: Annotated[Span, typer.Option(metavar="LOW HIGH")] = (4e3, 1e8),
    relative_roughness: Annotated[Span, typer.Option(metavar="LOW HIGH")] = (1e-6, 0.05),
    points: Annotated[int, typer.Option(min=2, max=2000, help="Along each range.")] = 100,
    linear: Annotated[bool, typer.Option("--linear", help="Even steps instead of ratios.")] = False,
    diameter: Annotated[str | None, _quantity("600 mm", "A pipe's bore")] = None,
    length: Annotated[str | None, _quantity("30 km", "Its length, for the head loss")] = None,
    flow: Annotated[str | None, _quantity("1100 m3/h", "Its flow")] = None,
    roughness: Annotated[
        str | None, _quantity("0.2 mm", "Its roughness, which replaces the range")
    ] = None,
    viscosity: Annotated[str, _quantity("1.139 cSt", "Kinematic")] = "1.139 cSt",
    hazen_williams_c: Annotated[float, typer.Option(min=1)] = 150.0,
    section: SectionId = None,
    plot: Annotated[Path | None, typer.Option(metavar="HTML", help="Write a Moody plot.")] = None,
    as_json: AsJson = False,
) -> None:
    """Rank friction laws against Colebrook-White or measured points."""
    from pipedrift.config.loader import load_settings
    from pipedrift.hydraulics.friction import law_name
    from pipedrift.hydraulics.pipe import Pipe
    from pipedrift.offline.compare import against_points, over_range, ranking
    from pipedrift.offline.fit import read_table

    try:
        laws = [law_name(name) for name in law or ()]
    except ValueError as error:
        raise InputError(f"--law: {error}") from None
    bore, height = _si("diameter", diameter, "length"), _si("roughness", roughness, "length")
    if config or file:
        if not (config and file) or diameter or length or flow:
            raise InputError(
                "measured points need CONFIG and FILE, which state the pipe themselves"
            )
        table = read_table(load_settings(config), file, section)
        case = against_points(table, height, hazen_williams_c)
    else:
        stated: dict[str, Any] = {
            "viscosity": _si("viscosity", viscosity, "kinematic viscosity"),
            "diameter": bore,
        }
        if height is not None and bore:
            relative_roughness = (height / bore, height / bore)
        if length and flow and bore and height is not None:
            stated["pipe"] = Pipe(_si("length", length, "length") or 0.0, bore)
            stated["flow"] = _si("flow", flow, "volume flow")
            stated["relative_roughness_at_flow"] = height / bore
        elif length or flow or (roughness and not bore):
            raise InputError(
                "a head loss needs all of --length, --diameter, --flow and --roughness"
            )
        case = over_range(
            reynolds,
            relative_roughness,
            points,
            linear,
            hazen_williams_c=hazen_williams_c,
            **stated,
        )
    rows, exact = ranking(case, laws), case.head_loss("colebrook")
    if plot:
        from pipedrift.report.moody import moody_page

        plot.write_text(
            moody_page(case.friction, [row["law"] for row in rows], *case.plotted()), "utf-8"
        )
    if as_json:
        print(
            json.dumps(
                {
                    "against": case.against,
                    "points": len(case.observed),
                    "head_loss_m": exact,
                    "laws": rows,
                },
                indent=2,
            )
        )
        return
    print(
        f"Against {case.against}, {len(case.observed):,} points; a deviation is (reference - law) "
        "/ reference."
    )
    if exact is not None:
        print(
            f"Colebrook-White loses {exact:.3f} m at {case.flow:.4g} m3/s and ε/D = "
            f"{case.relative_roughness_at_flow:.3g}."
        )
    _print_table(rows)


def _si(option: str, text: str | None, kind: Any) -> float | None:
    from pipedrift.config.units import parse_quantity

    try:
        value = None if text is None else parse_quantity(text, kind).si
    except ValueError as error:
        raise InputError(f"--{option}: {error}") from None
    if value is not None and (value < 0 or (value == 0 and option != "roughness")):
        raise InputError(f"--{option}: must be above zero")
    return value


def _print_table(rows: list[dict[str, Any]]) -> None:
    columns = {key: form for key, form in _COLUMNS.items() if any(key in row for row in rows)}
    print(f"{'law':22}" + "".join(f"{title:>11}" for title, _, _ in columns.values()))
    for row in rows:
        cells = (
            "" if row.get(k) is None else format(row[k] * scale, form)
            for k, (_, scale, form) in columns.items()
        )
        print(f"{row['law']:22}" + "".join(f"{cell:>11}" for cell in cells))
