"""`pipedrift watch`."""

from pathlib import Path
from typing import Annotated

import typer

from pipedrift.cli.options import ConfigFile, OutFolder


def watch(
    config: ConfigFile,
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FOLDER]", help="Of exports. Default: [watch.sql], or else [input.history]."
        ),
    ] = None,
    out: OutFolder = Path("results"),
    once: Annotated[bool, typer.Option("--once", help="Take what is new, and exit.")] = False,
) -> None:
    """Monitor live without Kafka: follow a folder of exports, a SQL table or InfluxDB."""
    from pipedrift.config.loader import load_settings
    from pipedrift.service.logs import configure_logging
    from pipedrift.service.watch.process import run_watch

    settings = load_settings(config)
    configure_logging(settings.log)
    print(run_watch(settings, folder, out, once))
