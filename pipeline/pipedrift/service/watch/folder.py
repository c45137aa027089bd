"""Follow a folder into which exports are dropped or appended."""

import logging
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pipedrift.config.settings import Settings
from pipedrift.engine.readings import Readings
from pipedrift.errors import InputError, ServerError
from pipedrift.inputs.files import read_exports
from pipedrift.inputs.files.formats.opening import is_export
from pipedrift.inputs.intake import Intake
from pipedrift.notation.text import listing
from pipedrift.service.telemetry import Telemetry

log = logging.getLogger(__name__)

_WRITING_SECONDS = 60.0  # a file that has not changed for so long is taken to be whole
_LINE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".log", ".jsonl", ".ndjson")


class _File(NamedTuple):
    stamp: str  # changes with its content
    is_growing: bool  # so its last line may be half written

    @property
    def mark(self) -> str:
        return self.stamp + " growing" * self.is_growing


class Folder:
    """A `Source`. A file is read whole whenever it has changed."""

    def __init__(self, path: Path, out: Path, settings: Settings, telemetry: Telemetry) -> None:
        if not path.is_dir():
            raise InputError(f"{path}: no such folder")
        if path.resolve().is_relative_to(out.resolve()):
            raise InputError(f"{path} lies in the folder of results; give another --out")
        self.name, self._path, self._out = str(path), path.resolve(), out.resolve()
        self._settings, self._telemetry = settings, telemetry
        self.position: dict[str, str] = {}  # each file's mark when it was read
        self._stamps: dict[str, str] = {}  # at the last look
        self._bad: dict[str, str] = {}  # marks; not saved, as the configuration may be mended

    def read(self, since: int) -> Iterator[Readings]:
        try:
            files = self._look()
            for known in (self.position, self._bad, self._telemetry.bad_files):
                for name in known.keys() - files.keys():
                    del known[name]
            changed = {
                name: file
                for name, file in files.items()
                if file.mark not in (self.position.get(name), self._bad.get(name))
            }
            if changed:
                with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as copies:
                    yield from self._read_changed(changed, Path(copies), since)
        except OSError as error:
            raise ServerError(f"{error.filename or self.name}: {error.strerror}.") from None

    def _look(self) -> dict[str, _File]:
        next(self._path.iterdir(), None)  # raises for a share that is offline, as rglob does not
        found = {}
        for path in sorted(self._path.rglob("*")):
            name = path.relative_to(self._path).as_posix()
            if is_export(name) and not path.is_relative_to(self._out) and path.is_file():
                with suppress(FileNotFoundError):
                    found[name] = path.stat()
        newest = max((stat.st_mtime_ns for stat in found.values()), default=0)
        files = {}
        for name, stat in found.items():
            stamp = f"{stat.st_size} {stat.st_mtime_ns}"
            is_active = stat.st_mtime_ns == newest or self._stamps.get(name, stamp) != stamp
            is_young = abs(time.time() - stat.st_mtime) < _WRITING_SECONDS
            has_lines = name.lower().endswith(_LINE_ENDINGS)
            if stat.st_size:
                files[name] = _File(stamp, is_active and is_young and has_lines)
        self._stamps = {name: file.stamp for name, file in files.items()}
        return files

    def _read_changed(
        self, files: dict[str, _File], copies: Path, since: int
    ) -> Iterator[Readings]:
        """Together, as one file may hold the tags or the days that another lacks."""
        paths = {}
        for name, file in files.items():
            try:
                with (self._path / name).open("rb") as opened:
                    data = opened.read() if file.is_growing else None
            except OSError as error:
                # Windows locks a file while it is written. It is tried again at the next look.
                self._report(name, f"{self._path / name}: {error.strerror}")
                continue
            paths[name] = self._path / name
            if data is not None:
                paths[name] = copies / self._path.name / name
                paths[name].parent.mkdir(parents=True, exist_ok=True)
                paths[name].write_bytes(_whole_lines(data))

        def pass_over(name: str, error: InputError) -> None:
            self._bad[name] = files[name].mark
            self._report(name, str(error).replace(str(paths[name]), str(self._path / name)))

        def take(names: list[str]) -> Iterator[Readings]:
            intake, closed = Intake(), 0
            for batch in read_exports([paths[name] for name in names], self._settings, intake):
                closed += int((batch.time < since).sum())
                yield batch
            if new := [name for name in names if name not in self.position]:
                passed = f"; {closed:,} readings are repeated, or too late for their windows"
                log.info("Read %s%s", listing(new), passed * bool(closed))
            self._telemetry.tally.add_files(intake)
            for note in intake.notes:
                log.warning(note.replace(str(copies / self._path.name), str(self._path)))
            for name in names:
                self.position[name] = files[name].mark
                self._telemetry.bad_files.pop(name, None)

        with suppress(InputError):
            yield from take(list(paths)) if paths else ()
            return
        starts = {}
        for name, path in paths.items():
            try:
                batches = read_exports([path], self._settings, Intake())
                starts[name] = min((b.time.min() for b in batches if len(b)), default=0)
            except InputError as error:
                pass_over(name, error)
        try:
            yield from take(list(starts)) if starts else ()
        except InputError as error:
            log.warning("%s The files are read one by one.", error)
            for name in sorted(starts, key=starts.__getitem__):
                try:
                    yield from take([name])
                except InputError as alone:
                    pass_over(name, alone)

    def _report(self, name: str, reason: str) -> None:
        if self._telemetry.bad_files.get(name) != reason:
            log.warning("A file is passed over until it changes. %s", reason)
        self._telemetry.bad_files[name] = reason


def _whole_lines(data: bytes) -> bytes:
    end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
    return data[: end + (data[end : end + 1] == b"\0")]  # the second byte, in UTF-16
