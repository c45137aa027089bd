"""Detect the format of each path, folder, archive, standard input or frame, and open it."""

import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from os import PathLike
from pathlib import Path, PurePath
from typing import IO, Any, NamedTuple

from pipedrift.errors import InputError
from pipedrift.inputs.files.extraction import Extraction
from pipedrift.inputs.files.formats import containers, documents
from pipedrift.inputs.files.formats.delimited import Delimited
from pipedrift.inputs.files.formats.grid import CellGrid, RowGrid
from pipedrift.inputs.files.formats.stream import Stream, check_expansion
from pipedrift.inputs.titles import fold
from pipedrift.notation.text import listing

_ENDINGS = re.compile(
    r"(\.(csv|tsv|txt|dat|log|jsonl?|ndjson|parquet|feather|arrow|xls[xmb]?|ods|zip|tar|tgz))?"
    r"(\.(gz|bz2|xz|zst))?$",
    re.I,
)
MAX_ARCHIVED_FILES = 10_000


class OpenGrid(NamedTuple):
    grid: CellGrid
    optional: bool = False  # notes may lie beside the data in a folder, archive or workbook
    share_read: Callable[[], float] = lambda: 0.5
    others: Sequence[CellGrid] = ()  # the workbook's other sheets


def grids(
    sources: Sequence[Any], extraction: Extraction
) -> Iterator[tuple[OpenGrid, float, float]]:
    """Each grid, usable until the next is taken, and its file's start and share of them all."""
    files = [each for source in sources for each in _expand(source, extraction)]
    for number, (source, optional) in enumerate(files):
        for found in _open(source, optional, extraction):
            yield found, number / len(files), 1 / len(files)


def source_name(source: Any) -> str:
    """A path, `-` or a pandas frame, as messages name it."""
    if hasattr(source, "columns"):
        return "the frame"
    return "standard input" if str(source) == "-" else str(source)


def _is_hidden(path: PurePath) -> bool:
    return any(part[0] in ".~" or part == "__MACOSX" for part in path.parts if part != "..")


def _stem(name: str) -> str:
    return _ENDINGS.sub("", PurePath(name).name)


def is_export(name: str) -> bool:
    """Whether a file of this name is read, in a folder or an archive."""
    return not _is_hidden(PurePath(name)) and _stem(name) != PurePath(name).name


def _tag_stem(name: str, extraction: Extraction) -> str:
    """The stem, or the nearest folder's name where only that is a tag."""
    parts = (_stem(name), *reversed(PurePath(name).parent.parts[-3:]))
    return next((part for part in parts if extraction.tags.in_file_name(part)), parts[0])


def _exports_among(place: str, names: list[str], extraction: Extraction) -> list[str]:
    names = sorted(name for name in names if not _is_hidden(PurePath(name)))
    exports = list(filter(is_export, names))
    if not exports:
        raise InputError(f"{place}: holds no export; name a file with another ending by itself")
    if others := sorted(set(names) - set(exports)):
        extraction.note(place, f"not read, going by their endings: {listing(others, 5)}")
    return exports


def _expand(source: Any, extraction: Extraction) -> list[tuple[Any, bool]]:
    if not isinstance(source, str | PathLike) or not (folder := Path(source)).is_dir():
        return [(source, False)]
    inside = [str(each.relative_to(folder)) for each in folder.rglob("*") if each.is_file()]
    exports = _exports_among(str(source), inside, extraction)
    return [(folder / each, len(exports) > 1) for each in exports]


def _open(source: Any, optional: bool, extraction: Extraction) -> Iterator[OpenGrid]:
    if not isinstance(source, str | PathLike):
        extraction.intake.files += 1
        yield OpenGrid(containers.frame(source))
    elif str(source) == "-" or Path(source).is_fifo():
        with sys.stdin.buffer if str(source) == "-" else Path(source).open("rb") as pipe:
            yield from _open_copy(pipe, "standard input", "", False, extraction, archived=False)
    else:
        stem = _tag_stem(str(source), extraction)
        yield from _open_file(Path(source), str(source), stem, optional, extraction, archived=False)


def _open_copy(
    file: IO[bytes], name: str, stem: str, optional: bool, extraction: Extraction, archived: bool
) -> Iterator[OpenGrid]:
    """Copy to a temporary file, since detecting the conventions can take a second pass."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        with (path := Path(folder, "input")).open("wb") as copy, containers.readable(name, "file"):
            shutil.copyfileobj(file, copy)
        yield from _open_file(path, name, stem, optional, extraction, archived)


def _open_file(
    path: Path, name: str, stem: str, optional: bool, extraction: Extraction, archived: bool
) -> Iterator[OpenGrid]:
    limits, options = extraction.limits, extraction.options
    stream = Stream(path, name, limits, options.encoding)
    start = next(stream.chunks(512), b"")
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) or start[257:262] == b"ustar":
        yield from _open_package(stream, start, stem, optional, extraction, archived)
        return
    extraction.intake.files += 1
    if start.startswith(b"PAR1"):
        yield OpenGrid(containers.parquet(path, name, stem, limits), optional)
    elif start.startswith(b"ARROW1"):
        yield OpenGrid(containers.feather(path, name, stem, limits), optional)
    elif documents.JSON.match(text := stream.start(2**12)):
        yield OpenGrid(documents.json_grid(stream, stem, extraction.tags), optional)
    elif documents.MARKUP.match(text):
        yield OpenGrid(documents.markup_grid(stream, stem), optional)
    elif start or not optional:
        yield OpenGrid(
            Delimited(stream, stem, options.separator), optional, lambda: stream.share_read
        )


def _open_package(
    stream: Stream, start: bytes, stem: str, optional: bool, extraction: Extraction, archived: bool
) -> Iterator[OpenGrid]:
    import tarfile
    import zipfile

    from pipedrift.inputs.files.formats import workbooks

    path, name = stream.path, stream.name
    if start.startswith(b"\xd0"):
        yield from _chosen(workbooks.old_sheets(path, name, stem), optional, extraction)
        return
    with containers.readable(name, "archive"):
        archive = zipfile.ZipFile(path) if start.startswith(b"PK") else tarfile.open(path)  # noqa: SIM115
    with archive:
        if isinstance(archive, zipfile.ZipFile) and workbooks.is_workbook(archive):
            sheets = workbooks.sheets(path, name, stem, stream.limits)
            yield from _chosen(sheets, optional, extraction)
            return
        if archived:
            raise InputError(f"{name}: an archive inside an archive; unpack the outer one")
        members = _members(archive, stream)
        exports = _exports_among(name, list(members), extraction)
        for each in exports:
            with containers.readable(name, "archive"):
                file = members[each]()
            place, among = f"{name}, {listing([each])}", optional or len(exports) > 1
            with file:
                stem = _tag_stem(each, extraction)
                yield from _open_copy(file, place, stem, among, extraction, archived=True)


def _members(archive: Any, stream: Stream) -> dict[str, Callable[[], IO[bytes]]]:
    """An opener for each member. Checks the declared sizes, which the libraries enforce."""
    members: dict[str, Any] = {}
    zipped, expanded = hasattr(archive, "infolist"), 0
    with containers.readable(stream.name, "archive"):
        for number, entry in enumerate(archive.infolist() if zipped else archive):
            expanded += entry.file_size if zipped else entry.size
            check_expansion(stream.name, stream.path.stat().st_size, expanded, stream.limits)
            if number >= MAX_ARCHIVED_FILES:
                raise InputError(f"{stream.name}: over {MAX_ARCHIVED_FILES:,} files; unpack it")
            if zipped and not entry.is_dir():
                members[entry.filename] = lambda entry=entry: archive.open(entry)
            elif not zipped and entry.isfile():
                members[entry.name] = lambda entry=entry: archive.extractfile(entry)
    return members


def _chosen(
    sheets: list[tuple[str, RowGrid]], optional: bool, extraction: Extraction
) -> list[OpenGrid]:
    extraction.intake.files += 1
    every, wanted = [grid for _, grid in sheets], extraction.options.sheet
    extraction.offer("sheet", [title for title, _ in sheets])
    named = [
        OpenGrid(grid, others=every)
        for number, (title, grid) in enumerate(sheets, 1)
        if extraction.names_one_of("sheet", wanted or (), fold(title), number)
    ]
    return named or [OpenGrid(grid, optional or len(every) > 1, others=every) for grid in every]
