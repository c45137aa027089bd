"""Run the engine over history."""

import html
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import msgspec

from pipedrift.config.loader import Config, load_settings
from pipedrift.config.settings import Settings
from pipedrift.engine.costs.ranking import ranked_ids
from pipedrift.engine.readings import Readings
from pipedrift.engine.results import Estimate, Results, is_time_column
from pipedrift.offline.lines import LineRecord
from pipedrift.offline.sinks import Collector as Collector
from pipedrift.offline.sinks import Sink as Sink
from pipedrift.offline.summary import Tally
from pipedrift.outputs.files import ROW_TYPES
from pipedrift.outputs.state_file import Snapshots

if TYPE_CHECKING:
    import pandas as pd

_RANKED = [
    *("section", "time", "status", "excess_resistance", "excess_cost_per_day"),
    *("excess_throughput_loss", "resistance_change", "cost_per_day", "planned_cleaning_time"),
]
_PLANNED = [
    *("section", "cleaning_outlook", "planned_cleaning_time", "planned_cleaning_low_time"),
    *("planned_cleaning_high_time", "planned_cleaning_reason", "best_cleaning_time"),
]


def run_replay(
    settings: Settings,
    batches: Iterable[Readings],
    sinks: Sequence[Sink],
    tally: Tally,
    before_finish: Callable[[Snapshots], None] = lambda engine: None,
    processes: int = 1,
) -> None:
    """Feed batches that follow each other in time, and close the sinks once all went well.

    `before_finish` sees the engine with its last windows still open, as a live one would be.
    The sections are shared among `processes`, which changes no result.
    """
    processes, lines = min(processes, len(settings.section)), LineRecord(settings)
    every: list[Sink] = [tally, *sinks, *([lines] if settings.line else [])]
    if processes > 1:
        from pipedrift.offline.parallel import parallel_engine

        running: Any = parallel_engine(settings, every, processes)
    else:
        running = nullcontext(_LocalEngine(settings, every))
    with running as engine:
        for batch in batches:
            readings = not_ahead_of_clock(batch, settings, tally)
            tally.count(readings)
            engine.feed(readings)
        before_finish(engine)
        engine.finish()
    if settings.line:
        results = lines.results()
        for sink in (tally, *sinks):
            sink.write(results)
    for sink in sinks:
        sink.close()


class _LocalEngine:
    """As `ParallelEngine`, in this process."""

    def __init__(self, settings: Settings, sinks: Sequence[Sink]) -> None:
        from pipedrift.engine.core import Engine

        self._engine, self._sinks = Engine(settings), sinks
        self.section_ids, self.snapshot = self._engine.section_ids, self._engine.snapshot

    def feed(self, readings: Readings) -> None:
        results = self._engine.process(readings)
        if len(readings) and (newest := self._engine.newest_time) is not None:
            results.extend(self._engine.advance(newest - self._engine.lateness))
        self._write(results)

    def finish(self) -> None:
        self._write(self._engine.finish())

    def _write(self, results: Results) -> None:
        for sink in self._sinks:
            sink.write(results)


def not_ahead_of_clock(readings: Readings, settings: Settings, tally: Tally) -> Readings:
    horizon = round((time.time() + settings.limits.clock_skew) * 1000)
    if not len(readings) or readings.time.max() <= horizon:
        return readings
    kept = readings[readings.time <= horizon]
    tally.refuse("ahead of the clock", len(readings) - len(kept))
    return kept


@dataclass(frozen=True, repr=False)
class Replay:
    """The result files of `pipedrift replay` as frames, and its closing summary.

    A notebook shows it as its report.

    Attributes:
        ranking: The latest estimate of each line, and of each section that is in none, the most
            costly first.
        plan: Those of them that have a date of cleaning, soonest first.
        report: The text of `report.html`.
    """

    samples: "pd.DataFrame"
    estimates: "pd.DataFrame"
    alerts: "pd.DataFrame"
    windows: "pd.DataFrame"
    summary: str
    cycles: "pd.DataFrame"
    lines: "pd.DataFrame" = None
    ranking: "pd.DataFrame" = None
    plan: "pd.DataFrame" = None
    _render: Callable[[], str] = str

    @cached_property
    def report(self) -> str:
        return self._render()

    def _repr_html_(self) -> str:
        page = html.escape(self.report)
        return (
            f'<iframe sandbox="allow-scripts" srcdoc="{page}" width="100%" height="800"></iframe>'
        )

    def __repr__(self) -> str:
        return self.summary


def replay(config: Config, readings: Any, cleanings: Any = None) -> Replay:
    """Estimate friction, deposit and their cost over a record, and find its alerts and cleanings.

    Args:
        config: A TOML file, or a mapping of the same shape.
        readings: A pandas frame, a path, or a list of either. A frame is laid out like an
            export: a column for each tag, or the columns tag and value. Its times are a column
            or the index. Values are in the units that the configuration gives their tags. Times
            without an offset need `input.timezone`.
        cleanings: A cleaning log, as a frame or a path.

    Returns:
        The result files as frames. Columns are in SI, with the unit at the end of the name, as in
        `deposit_m`. Changes are fractions, costs are in the currency of `energy_price`, and times
        are in UTC. `_low` and `_high` bound a 95 % interval.

    Raises:
        PipedriftError: If the configuration or the readings cannot be used.

    Two days of a simulated main, which the estimate follows to within 2 %:

    >>> import pandas as pd
    >>> from pipedrift.offline.simulation.line import Line
    >>> main = Line(days=2, interval=300)
    >>> times, values = main.record()
    >>> readings = pd.DataFrame(values.T, pd.to_datetime(times, unit="ms", utc=True), main.tags)
    >>> results = replay({"section": [main.section_table()]}, readings)
    >>> latest = results.estimates.iloc[-1]
    >>> print(latest.status, abs(latest.friction_factor / main.friction_factor(day=2) - 1) < 0.02)
    ok True
    """
    from pipedrift.inputs.files import read_exports
    from pipedrift.report.sink import ReportSink

    settings, tally, collector = load_settings(config), Tally(), Collector()
    if cleanings is not None:
        from pipedrift.inputs.files.event_log import read_event_log

        settings = settings.with_events(read_event_log(cleanings, settings))
    single = isinstance(readings, str | PathLike) or hasattr(readings, "columns")
    inputs = [readings] if single else list(readings)
    batches, report = read_exports(inputs, settings, tally), ReportSink(settings, None, "", inputs)
    run_replay(settings, batches, [collector, report], tally)
    tally.raise_failures()
    frames = {
        name: as_frame(getattr(collector.results, name), ROW_TYPES[name]) for name in ROW_TYPES
    }
    ranked = [
        tally.estimates.get(name) or Estimate(time=None, section=name, status="learning", samples=0)
        for name in ranked_ids(settings, tally.estimates.get)
    ]
    ranking = as_frame(ranked, Estimate)
    dated = ranking.dropna(subset="planned_cleaning_time").sort_values("planned_cleaning_time")
    return Replay(
        **frames,
        summary=tally.text(settings),
        ranking=ranking[_RANKED],
        plan=dated[_PLANNED].reset_index(drop=True),
        _render=report.html,
    )


def as_frame(rows: Sequence[msgspec.Struct], row_type: type[msgspec.Struct]) -> "pd.DataFrame":
    """Rows as a frame, with times in UTC and NaN for what is unknown."""
    import pandas as pd

    frame = pd.DataFrame(map(msgspec.structs.astuple, rows), columns=row_type.__struct_fields__)
    for column in msgspec.structs.fields(row_type):
        if is_time_column(column.name):
            moments = frame[column.name].astype(float).to_numpy().astype("datetime64[ms]")
            frame[column.name] = pd.to_datetime(moments, utc=True)
        elif column.type in (float, float | None):
            frame[column.name] = frame[column.name].astype(float)
        elif column.type in (int, bool):
            frame[column.name] = frame[column.name].astype(column.type)
    return frame
