"""`pipedrift run`."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from pipedrift.cli.options import ConfigFile


def run(
    config: ConfigFile,
    until_idle: Annotated[
        bool, typer.Option("--until-idle", help="Exit once all input is processed and written.")
    ] = False,
    start_from: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="From `replay --save-state`, for sections without a checkpoint."
        ),
    ] = None,
    discard_checkpoint: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ID", help="Start this section afresh if its checkpoint is unreadable."
        ),
    ] = None,
) -> None:
    """Run the service: Kafka to InfluxDB and alerts."""
    # Until the worker takes the signal over, there is nothing to drain.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    from pipedrift.config.loader import load_settings
    from pipedrift.outputs.state_file import read_state
    from pipedrift.service.logs import configure_logging
    from pipedrift.service.options import RunOptions
    from pipedrift.service.worker import run_worker

    settings = load_settings(config)
    configure_logging(settings.log)
    states = read_state(start_from) if start_from else {}
    print(run_worker(settings, RunOptions(until_idle, states, frozenset(discard_checkpoint or ()))))
