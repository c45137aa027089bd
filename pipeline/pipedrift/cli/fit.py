"""`pipedrift fit`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from pipedrift.cli.options import AsJson, ConfigFile, SectionId


def fit(
    config: ConfigFile,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A table with a column for each tag.")
    ],
    method: Annotated[
        str, typer.Option(metavar="M", help="bayes, closed-form or least-squares.")
    ] = "bayes",
    section: SectionId = None,
    as_json: AsJson = False,
) -> None:
    """Fit one table of steady operating points."""
    from pipedrift.config.loader import load_settings
    from pipedrift.offline.fit import fit_table, read_table
    from pipedrift.offline.summary import estimate_lines
    from pipedrift.outputs.documents import fields_of

    table = read_table(load_settings(config), file, section)
    estimate = fit_table(table, method)
    if as_json:
        print(table.account(), file=sys.stderr)
        print(
            json.dumps(
                fields_of(estimate) | {"method": method, "set_aside": table.set_aside}, indent=2
            )
        )
    else:
        print(
            f"Section {estimate.section}, by {method}. {table.account()}",
            *estimate_lines(table.section, estimate),
            sep="\n",
        )
