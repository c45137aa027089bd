"""`pipedrift replay`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from pipedrift.cli.options import ConfigFile, OptionalExports, OutFolder
from pipedrift.cli.progress import progress
from pipedrift.errors import InputError

# Less input than this is processed in the time that another process takes to start.
_BYTES_A_PROCESS = 2**22

TimeOption = Annotated[
    str | None, typer.Option(metavar="TIME", help="With --from-influxdb, in RFC 3339.")
]


def replay(
    config: ConfigFile,
    files: OptionalExports = None,
    out: OutFolder = Path("results"),
    influxdb: Annotated[bool, typer.Option("--influxdb", help="Also write to InfluxDB.")] = False,
    from_influxdb: Annotated[
        bool, typer.Option("--from-influxdb", help="Read [input.history] instead of files.")
    ] = False,
    since: TimeOption = None,
    until: TimeOption = None,
    save_state: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the state, for `run --start-from`.")
    ] = None,
    cleanings: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A cleaning log: a table of sections and times."),
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Processes; by default all cores, for large input."),
    ] = None,
) -> None:
    """Run the engine on historian exports."""
    from pipedrift.offline.tuning import tune_for_batches

    tune_for_batches()
    from pipedrift.config.loader import load_settings
    from pipedrift.offline.replay import Sink, run_replay
    from pipedrift.offline.summary import Tally
    from pipedrift.outputs.files import CsvSink
    from pipedrift.outputs.state_file import StateFile
    from pipedrift.report.sink import ReportSink

    if bool(files) == from_influxdb or (files and (since or until)):
        raise InputError(
            "give either export files, or --from-influxdb with its --since and --until"
        )
    settings, tally = load_settings(config), Tally()
    if cleanings:
        from pipedrift.inputs.files.event_log import read_event_log

        settings = settings.with_events(read_event_log(cleanings, settings))
    report = ReportSink(settings, out / "report.html", inputs=files or ["InfluxDB"])
    sinks: list[Sink] = [CsvSink(out), report]
    state = StateFile(save_state)
    if influxdb:
        from pipedrift.outputs.points import InfluxSink

        sinks.append(InfluxSink(settings.influxdb))
    with progress("Replaying") as show:
        if files:
            from pipedrift.inputs.files import read_exports

            batches = read_exports(files, settings, tally, show)
        else:
            from pipedrift.inputs.history import read_history

            batches = read_history(settings, _time("--since", since), _time("--until", until))
        run_replay(settings, batches, sinks, tally, state.save, jobs or _processes_for(files))
    print(tally.text(settings), tally.ranking(settings), f"Open {out / 'report.html'}", sep="\n\n")
    tally.raise_failures()


def _processes_for(files: list[Path] | None) -> int:
    """All cores, as far as there is work for them. A query's size is not known beforehand."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    if not files:
        return 1
    inside = (each for path in files for each in (path.rglob("*") if path.is_dir() else [path]))
    size = sum(each.stat().st_size for each in inside if each.is_file())
    return min(cores, 1 + size // _BYTES_A_PROCESS)


def _time(option: str, text: str | None) -> int | None:
    from datetime import datetime

    from pipedrift.notation.times import to_milliseconds

    try:
        # A date alone is a day in UTC.
        return (
            None
            if text is None
            else to_milliseconds(datetime.fromisoformat(text + "T00:00Z" * (len(text) == 10)))
        )
    except (ValueError, TypeError):
        raise InputError(
            f"{option}: write {text!r} as 2026-03-02 or 2026-03-02T08:00:00Z"
        ) from None
