"""`pipedrift check`."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipedrift.cli.options import ConfigFile, OptionalExports
from pipedrift.errors import InputError, PipedriftError, ServerError

if TYPE_CHECKING:
    from pipedrift.config.settings import Settings


def check(
    config: ConfigFile,
    files: OptionalExports = None,
    offline: Annotated[bool, typer.Option("--offline", help="Do not try the servers.")] = False,
) -> None:
    """Validate a configuration, try its servers, and look for its tags in exports."""
    from pipedrift.config.loader import load_settings
    from pipedrift.notation.text import counted
    from pipedrift.outputs.receivers import Channel

    settings = load_settings(config)
    for receiver in settings.receiver:
        Channel(receiver)
    print(
        f"{config} is valid: {counted(len(settings.section), 'section')}, "
        f"{counted(len(settings.tags), 'tag')}."
    )
    problems: list[PipedriftError] = [] if offline else list(_try_servers(settings))
    if files:
        try:
            _look_for_tags(settings, files)
        except InputError as error:
            problems.insert(0, error)
    if problems:
        raise type(problems[0])("\n".join(map(str, problems)))


def _try_servers(settings: "Settings") -> Iterator[ServerError]:
    """Only those that the configuration names."""
    if "kafka" in settings.model_fields_set:
        from pipedrift.service.kafka import check_kafka

        try:
            print(*check_kafka(settings), sep="\n")
        except ServerError as error:
            yield error
    if "influxdb" in settings.model_fields_set:
        from pipedrift.clients.influx import Influx

        try:
            with closing(Influx(settings.influxdb)) as influx:
                print(influx.check())
        except ServerError as error:
            yield error


def _look_for_tags(settings: "Settings", files: list[Path]) -> None:
    import numpy as np

    from pipedrift.inputs.files import read_exports
    from pipedrift.notation.text import counted, listing
    from pipedrift.offline.summary import Tally

    tally, count = Tally(), len(settings.tags)
    good, low, high = np.zeros(count, int), np.full(count, np.inf), np.full(count, -np.inf)
    for batch in read_exports(files, settings, tally):
        tally.count(batch)
        usable = batch[batch.good]
        good += np.bincount(usable.tag, minlength=count)
        np.minimum.at(low, usable.tag, usable.value)
        np.maximum.at(high, usable.tag, usable.value)
    print(*tally.input_lines(), sep="\n")
    for n, tag in enumerate(settings.tags):
        span = f"{low[n]:g} to {high[n]:g} {settings.sensor_of[tag].scale.symbol}"
        print(
            f"  {listing([tag])}: "
            + (f"{counted(good[n], 'good reading')}, {span}" if good[n] else "missing")
        )
    if lacking := [tag for n, tag in enumerate(settings.tags) if not good[n]]:
        raise InputError(
            f"{listing(map(str, files), 3)}: no good reading of {listing(lacking)}; check the tag "
            "names"
        )
