"""The state at the end of a replay, as a file: MessagePack of each section's snapshot."""

from pathlib import Path
from typing import Protocol

import msgspec

from pipedrift.engine.stored import snapshot
from pipedrift.errors import CheckpointError, InputError
from pipedrift.outputs.locked_files import replace_or_save_beside
from pipedrift.outputs.release_stamp import UNSTAMPED_RELEASE, release_note
from pipedrift.version import __version__

VERSION = 1


class _Contents(msgspec.Struct):
    pipedrift_state: int
    sections: dict[str, bytes] = {}
    written_by: str = UNSTAMPED_RELEASE


class Snapshots(Protocol):
    """An engine, or several that share a fleet."""

    section_ids: tuple[str, ...]

    def snapshot(self, section: str) -> bytes: ...


class StateFile:
    """Without a path it saves nothing."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        if path:
            # Found out now, and not after hours of replay.
            path.parent.mkdir(parents=True, exist_ok=True)

    def save(self, engine: Snapshots) -> None:
        """Replace the file in one step."""
        if self._path:
            sections = {name: engine.snapshot(name) for name in engine.section_ids}
            draft = self._path.with_name(f".{self._path.name}.part")
            draft.write_bytes(msgspec.msgpack.encode(_Contents(VERSION, sections, __version__)))
            replace_or_save_beside(draft, self._path)


def read_state(path: Path) -> dict[str, bytes]:
    """Each section's snapshot, by its id."""
    try:
        contents = msgspec.msgpack.decode(data := path.read_bytes(), type=_Contents)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except msgspec.DecodeError:
        raise InputError(f"{path}: damaged, or not from `replay --save-state`") from None
    if contents.pipedrift_state > VERSION:
        raise InputError(f"{path}: a newer release wrote it{release_note(data)}; upgrade pipedrift")
    if contents.written_by != __version__:
        # Tried here, as whoever restores a snapshot no longer knows which release wrote it.
        for section, saved in contents.sections.items():
            try:
                snapshot.decode(saved)
            except CheckpointError as error:
                raise CheckpointError(
                    f"{path}: the state of {section!r}{release_note(data)} cannot be used: {error}"
                ) from None
    return contents.sections
