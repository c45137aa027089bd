"""`pipedrift check`."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipedrift.cli.options import ConfigFile, OptionalExports
from pipedrift.errors import InputError, PipedriftError

if TYPE_CHECKING:
    from pipedrift.config.connections.receivers import Receiver
    from pipedrift.config.connections.source import Source
    from pipedrift.config.settings import Settings

_PARTITIONS_TRIED, _MESSAGES_TRIED = 16, 100  # the newest of each partition


def check(
    config: ConfigFile,
    files: OptionalExports = None,
    offline: Annotated[bool, typer.Option("--offline", help="Do not try the servers.")] = False,
    state: Annotated[
        Path | None,
        typer.Option(help="A file from replay --save-state: say what edits do to its baselines."),
    ] = None,
) -> None:
    """Validate a configuration, try its servers, and try its tags and hydraulics on exports."""
    from pipedrift.config.loader import load_settings
    from pipedrift.notation.text import counted

    settings = load_settings(config)
    _open_without_connecting(settings)
    print(
        f"{config} is valid: {counted(len(settings.section), 'section')}, "
        f"{counted(len(settings.tags), 'tag')}."
    )
    checks = [] if offline else _server_checks(settings)
    if files:
        checks.insert(0, partial(_try_exports, settings, files))
    elif any(each.energy_price for each in settings.section):
        from pipedrift.offline.trial import price_lines

        checks.insert(0, partial(price_lines, settings, {}))
    if state:
        checks.insert(0, partial(_preview_edits, settings, state))
    problems = []
    for each in checks:
        try:
            for sentence in each():
                print(sentence)
        except PipedriftError as error:
            problems.append(error)
    if problems:
        raise type(problems[0])("\n".join(dict.fromkeys(map(str, problems))))


def _open_without_connecting(settings: "Settings") -> None:
    """Load receivers and certificates, whose errors validation alone does not find."""
    if settings.receiver:
        from pipedrift.outputs.receivers import open_receiver

        for receiver in settings.receiver:
            open_receiver(receiver)
    if settings.http.cert_file:
        from pipedrift.service.http.server import tls_context

        tls_context(settings.http)


def _server_checks(settings: "Settings") -> list[Callable[[], Iterable[str]]]:
    """Checks of the servers that the configuration names, and of no default one."""
    checks: list[Callable[[], Iterable[str]]] = []
    if "kafka" in settings.model_fields_set:
        checks.append(partial(_check_topics, settings))
        checks += [partial(_check_format, settings, source) for source in settings.kafka.source]
    if "influxdb" in settings.model_fields_set:
        from pipedrift.outputs.influx_check import check_influxdb

        checks.append(partial(check_influxdb, settings))
    if settings.watch.sql:
        checks.append(partial(_check_sql, settings))
    return checks + [partial(_check_receiver, receiver) for receiver in settings.receiver]


def _check_sql(settings: "Settings") -> Iterator[str]:
    """Read one batch as `watch` would: from the last day, or else from its start."""
    from pipedrift.clients.clock import wall_ms
    from pipedrift.notation.text import counted, listing
    from pipedrift.notation.times import DAY_MS, rfc3339, to_milliseconds
    from pipedrift.service.telemetry import Telemetry
    from pipedrift.service.watch.source import open_source

    table = open_source(settings, None, Path(), Telemetry())
    start = to_milliseconds(settings.watch.since) if settings.watch.since else 0
    if (batch := next(filter(len, table.read(wall_ms() - DAY_MS)), None)) is None:
        yield f"Warning: {table.name} has no reading of a configured tag in the last 24 h."
        if (batch := next(filter(len, table.read(start)), None)) is None:
            return
    span = f"{rfc3339(int(batch.time.min()))} to {rfc3339(int(batch.time.max()))}"
    yield f"Read a sample of {counted(len(batch), 'reading')} from {table.name}, {span}."
    found = set(batch.tag[batch.good].tolist())
    if lacking := [tag for number, tag in enumerate(settings.tags) if number not in found]:
        yield f"Warning: it has no good reading of {listing(lacking)}; check the tag names."


def _check_receiver(receiver: "Receiver") -> Iterator[str]:
    from pipedrift.outputs.receivers import open_receiver

    yield open_receiver(receiver).check()


def _preview_edits(settings: "Settings", path: Path) -> Iterator[str]:
    from pipedrift.engine.stored.edits import foresee
    from pipedrift.outputs.state_file import read_state

    for name, data in read_state(path).items():
        if section := settings.sections_by_id.get(name):
            yield f"Section {name}: {foresee(section, data) or 'Nothing has changed.'}"


def _check_topics(settings: "Settings") -> Iterator[str]:
    """Check the broker, then report unrecognised fields in each source's newest messages."""
    from pipedrift.clients.clock import wall_ms
    from pipedrift.inputs.intake import fields_warning
    from pipedrift.inputs.messages import Decoder
    from pipedrift.service.kafka import Reader
    from pipedrift.service.preflight import check_kafka

    yield from check_kafka(settings)
    with closing(Reader(settings.kafka, committed=True)) as reader:
        for source in settings.kafka.source:
            decoder, fields = Decoder(settings, source), Counter[str]()
            ends = reader.ends(reader.partitions(source.topic)[:_PARTITIONS_TRIED])
            for partition, end in ends.items():
                newest = list(reader.read(partition, max(end - _MESSAGES_TRIED, 0)))
                fields += decoder.decode(newest, wall_ms(), partition[1]).unknown_fields
            if fields:
                yield f"Warning: in the newest messages of {source.topic}, {fields_warning(fields)}"


def _check_format(settings: "Settings", source: "Source") -> Iterator[str]:
    from pipedrift.inputs.messages import Decoder

    Decoder(settings, source).check()
    if source.schema_registry:
        yield f"The schema registry of the topic {source.topic!r} answers."


def _try_exports(settings: "Settings", files: list[Path]) -> Iterator[str]:
    import numpy as np

    from pipedrift.inputs.archiving import Traces, advice_lines
    from pipedrift.inputs.files import read_exports
    from pipedrift.inputs.intake import Intake
    from pipedrift.inputs.pace import pace_lines
    from pipedrift.notation.text import counted, listing
    from pipedrift.offline.trial import Trial, price_lines

    trial = Trial(settings)
    intake, traces, count = Intake(), Traces(settings.tags), len(settings.tags)
    good, low, high = np.zeros(count, int), np.full(count, np.inf), np.full(count, -np.inf)
    for batch in read_exports(files, settings, intake):
        intake.count(batch)
        traces.add(batch)
        trial.add(batch)
        usable = batch[batch.good]
        good += np.bincount(usable.tag, minlength=count)
        np.minimum.at(low, usable.tag, usable.value)
        np.maximum.at(high, usable.tag, usable.value)
    yield from intake.input_lines()
    for n, tag in enumerate(settings.tags):
        span = "a state"
        if (sensor := settings.sensor_of.get(tag)) and sensor.unit:
            least, most = sorted(x[n] * sensor.factor + sensor.offset for x in (low, high))
            span = f"{least:g} to {most:g} {sensor.unit.symbol}" + " as scaled" * sensor.is_scaled
        yield (
            f"  {listing([tag])}: "
            + (f"{counted(good[n], 'good reading')}, {span}" if good[n] else "missing")
        )
    found = traces.by_tag()
    yield from advice_lines(settings, found, intake.titled_means)
    yield from pace_lines(settings, found)
    if lacking := [tag for n, tag in enumerate(settings.tags) if not good[n]]:
        raise InputError(
            f"{listing(map(str, files), 3)}: no good reading of {listing(lacking)}; check the tag "
            "names"
        )
    yield from trial.findings()
    yield from price_lines(settings, trial.estimates)
