"""`pipedrift publish`."""

from typing import Annotated

import typer

from pipedrift.cli.options import ConfigFile, Exports
from pipedrift.cli.progress import progress


def publish(
    config: ConfigFile,
    files: Exports,
    per_message: Annotated[
        int, typer.Option(min=1, max=5000, help="Readings in each message.")
    ] = 200,
) -> None:
    """Send exports to the first source topic as native messages."""
    from pipedrift.config.loader import load_settings
    from pipedrift.inputs.files import read_exports
    from pipedrift.notation.text import counted
    from pipedrift.offline.summary import Tally
    from pipedrift.service.publishing import publish_readings

    settings, tally = load_settings(config), Tally()
    with progress("Publishing") as show:
        sent = publish_readings(
            settings, read_exports(files, settings, tally, show), tally, per_message
        )
    print(
        *tally.input_lines(),
        f"Sent {counted(sent, 'message')} to {settings.kafka.source[0].topic}.",
        sep="\n",
    )
