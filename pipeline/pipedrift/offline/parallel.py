"""A replay's sections, shared among processes that each run an engine.

The processes run in lockstep, since `no_data` is measured from the fleet's newest reading:

    parent                                  each process
    "process", its sections' readings   →
                                        ←   its newest time
    "advance", the fleet's newest time  →
                                        ←   the results, condensed for each sink
"""

import multiprocessing
import signal
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from multiprocessing.connection import wait
from typing import Any

import numpy as np

from pipedrift.config.settings import Settings
from pipedrift.engine.readings import Readings
from pipedrift.engine.results import Results
from pipedrift.errors import PipedriftError
from pipedrift.offline.sinks import Condenser, Sink, SplitSink
from pipedrift.offline.tuning import tune_for_batches

# Windows waits on at most 63 handles; `concurrent.futures` stops at this number too.
_MAX_PROCESSES_ON_WINDOWS = 61


def _whole(results: Results, last: bool) -> Results:
    return results


def _serve(pipe: Any) -> None:
    """The main loop of a worker process. It ends when the parent closes the pipe, or dies."""
    # The parent handles Ctrl+C, by ending its workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tune_for_batches()
    from pipedrift.engine.core import Engine

    condensers: list[Condenser]
    try:
        settings, ids, condensers = pipe.recv()
        engine, results = Engine(settings, ids), Results()
        while True:
            match pipe.recv():
                case "process", readings:
                    results = engine.process(readings)
                    pipe.send(engine.newest_time)
                case "advance", time:
                    if time is not None:
                        results.extend(engine.advance(time - engine.lateness))
                    pipe.send([condense(results, False) for condense in condensers])
                case "snapshot", section:
                    pipe.send(engine.snapshot(section))
                case "finish", _:
                    results = engine.finish()
                    pipe.send([condense(results, True) for condense in condensers])
    except (EOFError, ConnectionError):
        return
    except PipedriftError as error:
        pipe.send(error)
    except Exception:
        pipe.send(RuntimeError(traceback.format_exc()))


class ParallelEngine:
    """Gives the sinks what one engine would. Use it through `parallel_engine`."""

    def __init__(self, settings: Settings, sinks: Sequence[Sink], pipes: Sequence[Any]) -> None:
        self.section_ids = tuple(settings.sections_by_id)
        self._settings, self._sinks, self._pipes = settings, sinks, pipes
        self._pipe_of: dict[str, Any] = {}
        self._own_tags: list[Any] = []  # for each process: its index of each tag, or -1

    def feed(self, readings: Readings) -> None:
        """Process a batch, advance as far as lateness allows, and write the results."""
        self._assign()
        for pipe, own_tags in zip(self._pipes, self._own_tags, strict=True):
            tag = own_tags[readings.tag]
            own = Readings(tag, readings.time, readings.value, readings.good)[tag >= 0]
            pipe.send(("process", own))
        times = [time for time in self._answers() if time is not None]
        self._write("advance", max(times) if times and len(readings) else None)

    def snapshot(self, section: str) -> bytes:
        self._assign()
        self._pipe_of[section].send(("snapshot", section))
        return _received(self._pipe_of[section])

    def finish(self) -> None:
        self._assign()
        self._write("finish", None)

    def _assign(self) -> None:
        """As late as can be, so that the processes start while the input is read."""
        if self._pipe_of:
            return
        settings = self._settings
        place = {tag: number for number, tag in enumerate(settings.tags)}
        tables: dict[str, Any] = {name: getattr(settings, name) for name in Settings.model_fields}
        for number, pipe in enumerate(self._pipes):
            sections = settings.section[number :: len(self._pipes)]
            # A section in a line needs to know those before it.
            upstream = (each for own in sections for each in settings.upstream_of(own.id))
            tables["section"] = tuple({each.id: each for each in (*sections, *upstream)}.values())
            own = Settings.model_construct(**tables)
            ids = [each.id for each in sections]
            condensers = [
                sink.condenser(ids) if isinstance(sink, SplitSink) else _whole
                for sink in self._sinks
            ]
            pipe.send((own, ids, condensers))
            self._pipe_of |= dict.fromkeys(ids, pipe)
            own_tags = np.full(len(place), -1, np.int32)
            tags = dict.fromkeys(tag for each in sections for tag in each.tags)
            own_tags[[place[tag] for tag in tags]] = np.arange(len(tags))
            self._own_tags.append(own_tags)

    def _write(self, step: str, time: int | None) -> None:
        for pipe in self._pipes:
            pipe.send((step, time))
        for answer in self._answers():
            for sink, condensed in zip(self._sinks, answer, strict=True):
                take: Callable[[Any], None] = (
                    sink.take if isinstance(sink, SplitSink) else sink.write
                )
                take(condensed)

    def _answers(self) -> Iterator[Any]:
        """One reply from each process, in order of arrival."""
        waiting = list(self._pipes)
        while waiting:
            for pipe in wait(waiting):
                waiting.remove(pipe)
                yield _received(pipe)


def _received(pipe: Any) -> Any:
    if isinstance(answer := pipe.recv(), Exception):
        raise answer
    return answer


@contextmanager
def parallel_engine(
    settings: Settings, sinks: Sequence[Sink], processes: int
) -> Iterator[ParallelEngine]:
    """Start the processes, and end them whatever happens."""
    # Not fork: Windows lacks it, and the readers' and the progress bar's threads may hold locks.
    context, pipes, started = multiprocessing.get_context("spawn"), [], []
    if sys.platform == "win32":
        processes = min(processes, _MAX_PROCESSES_ON_WINDOWS)
    try:
        for _ in range(processes):
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs,), daemon=True)
            process.start()
            theirs.close()
            pipes.append(ours)
            started.append(process)
        yield ParallelEngine(settings, sinks, pipes)
    except (EOFError, ConnectionError):
        raise PipedriftError(
            "a process of the replay ended early, perhaps for lack of memory; try --jobs 1"
        ) from None
    finally:
        for process in started:
            process.terminate()
        for process, pipe in zip(started, pipes, strict=True):
            process.join()
            pipe.close()
