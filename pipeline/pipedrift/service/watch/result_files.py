"""The files of `replay`, from the rows that the store keeps."""

from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path

import msgspec

from pipedrift.config.settings import Settings
from pipedrift.engine.core import Engine
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.results import Results, Verdict
from pipedrift.errors import ServerError
from pipedrift.notation.times import DAY_MS
from pipedrift.offline.lines import LineRecord
from pipedrift.outputs.documents import document, row_of
from pipedrift.outputs.files import ROW_TYPES, CsvSink
from pipedrift.outputs.locked_files import locked_message
from pipedrift.report.sink import ReportSink
from pipedrift.service.watch.delivery import LocalDelivery
from pipedrift.service.watch.store import Entries, Store


def stored_verdicts(store: Store) -> dict[str, Counter[Verdict]]:
    """By section. Windows without a reading have no row, so these are counted apart."""
    found = store.entries("verdicts").items()
    return {key.decode(): Counter(msgspec.json.decode(value)) for key, value in found}


def daily_cycles(settings: Settings, cycles: Iterable[Cycle]) -> Entries:
    """The open cycles of the lines' sections, the last of each day, for the lines' rows."""
    own = (each for each in cycles if each.state == "open" and each.section in settings.line_of)
    by_day = {f"{each.section}\n{each.time // DAY_MS}".encode(): each for each in own}
    return {("daily_cycles", key): msgspec.json.encode(document(x)) for key, x in by_day.items()}


def write_files(
    folder: Path, delivery: LocalDelivery, engine: Engine, failed: Collection[str]
) -> None:
    """The store must have all that the engine has given. Raises OSError or ServerError."""
    settings, verdicts = delivery.settings, stored_verdicts(delivery.store)
    lines = LineRecord(settings)
    tables, page = CsvSink(folder, skip_locked=True), folder / "report.html"
    sinks = tables, (report := ReportSink(settings, page)), lines

    def write(results: Results) -> None:
        delivery.health.beat("identifying")
        for sink in sinks:
            sink.write(results)

    for section in settings.sections_by_id:
        for name in ROW_TYPES.keys() - {"cycles", "lines"}:
            for rows in delivery.store.days(ROW_TYPES[name], section):  # type: ignore[type-var]
                write(Results(**{name: rows}))  # type: ignore[arg-type]
        counts = Counter({(section, k): n for k, n in verdicts.get(section, Counter()).items()})
        write(Results(verdicts=counts, cycles=delivery.latest.cycles(section)))
    daily = map(msgspec.json.decode, delivery.store.entries("daily_cycles").values())
    lines.write(Results(cycles=[row_of(each, Cycle) for each in daily]))
    if names := [name for name in engine.section_ids if name not in failed]:
        # A replay ends by closing the open windows. Here a copy does, as more readings may come.
        copy = Engine(settings, names)
        for name in names:
            copy.restore(name, engine.snapshot(name))
        if (newest := engine.newest_time) is not None:
            write(copy.advance(newest - copy.lateness))
        write(copy.finish())
    write(lines.results())
    tables.close()
    locked = tables.locked
    try:
        report.close()
    except PermissionError:
        locked.append(page)
    if locked:
        raise ServerError(
            f"{' '.join(map(locked_message, locked))} Once it is closed, `watch` writes it again "
            f"from {delivery.store.path}, which has every result."
        )
