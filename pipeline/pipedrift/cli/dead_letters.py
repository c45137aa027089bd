"""`pipedrift dead-letters`."""

from pathlib import Path
from typing import Annotated

import typer

from pipedrift.cli.options import ConfigFile


def dead_letters(
    config: ConfigFile,
    reason: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only letters with this reason.")
    ] = None,
    from_offset: Annotated[int, typer.Option(min=0, help="Skip the letters before this.")] = 0,
    resend: Annotated[
        bool,
        typer.Option("--resend", help="Send messages back to their topics, points to InfluxDB."),
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save late readings as a CSV file for `replay`."),
    ] = None,
) -> None:
    """List what the service set aside, send it again, or save it for a replay."""
    from functools import partial

    from pipedrift.config.loader import load_settings
    from pipedrift.notation.text import counted
    from pipedrift.service.routing import dead_letters as store

    settings = load_settings(config)
    letters = partial(store.read_letters, settings, from_offset, reason or ())
    print(*store.summary(letters()), sep="\n")
    if out:
        count = store.save_late_readings(letters(), out)
        print(f"Saved {counted(count, 'late reading')} to {out}.")
    if resend:
        print(*store.resend(settings, letters()), sep="\n")
