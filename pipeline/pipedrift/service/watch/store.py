"""The SQLite file in a folder of results. Its `user_version` is the format's.

`entries` has the latest value of each key, as a compacted topic would, and in the same formats.
`results` has a section's rows of one table and one day, as MessagePack maps in a Zstandard frame.
`points` has the batches that wait for InfluxDB, in the format of `point_queue`.
"""

import sqlite3
import threading
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from itertools import groupby
from pathlib import Path
from typing import Any

import msgspec
import zstandard

from pipedrift.engine.results import Results
from pipedrift.errors import CheckpointError, InputError, ServerError
from pipedrift.notation.times import DAY_MS
from pipedrift.outputs.files import ROW_TYPES, by_section
from pipedrift.outputs.points import Change, Row
from pipedrift.service.checkpointing import checkpoints
from pipedrift.service.delivery import point_queue

NAME, VERSION = "watch.sqlite", 1
_APPLICATION_ID = int.from_bytes(b"PDW\0")
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE entries (kind TEXT, key BLOB, value BLOB NOT NULL, PRIMARY KEY (kind, key));
CREATE TABLE results (
    name TEXT, section TEXT, day INTEGER, value BLOB NOT NULL, PRIMARY KEY (name, section, day)
);
CREATE TABLE points (id INTEGER PRIMARY KEY, value BLOB NOT NULL);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""
_TABLES = {row_type: name for name, row_type in ROW_TYPES.items() if name != "cycles"}
_BUSY_SECONDS = 30.0  # for another process's transaction
_BATCH_BYTES = 2**20
_PACK = msgspec.msgpack.Encoder(enc_hook=lambda number: number.item())  # of numpy

Entries = dict[tuple[str, bytes], bytes | None]  # by kind and key; None removes one


@contextmanager
def sole_use(folder: Path) -> Iterator[None]:
    """Raises InputError if another process has the folder. The lock ends with its process."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = sqlite3.connect(folder / "watch.lock", timeout=0)
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise InputError(
                f"{folder}: cannot write there ({error}); give another --out"
            ) from None
        raise InputError(
            f"{folder}: another `pipedrift watch` keeps its results there; stop it, or give "
            "another --out"
        ) from None
    with closing(lock):
        yield


class Store:
    """Safe for several threads and processes.

    Its methods raise ServerError for what may pass, as a full disk, and else CheckpointError.
    """

    def __init__(self, folder: Path, create: bool = True) -> None:
        self.path, self._lock = folder / NAME, threading.Lock()
        if not (create or self.path.is_file()):
            raise InputError(f"{folder} has no {NAME}; give the --out of `pipedrift watch`")
        with self._explained():
            self._db = sqlite3.connect(self.path, _BUSY_SECONDS, check_same_thread=False)
            if create and not self._db.execute("SELECT 1 FROM sqlite_master").fetchall():
                self._db.executescript(_SCHEMA)
        if self._select("PRAGMA application_id") != [(_APPLICATION_ID,)]:
            raise CheckpointError(f"{self.path} is not pipedrift's; give another --out")
        if (version := self._select("PRAGMA user_version")[0][0]) > VERSION:
            raise CheckpointError(
                f"a newer release wrote {self.path} (format {version}; this one reads up to "
                f"{VERSION}){self._written_by()}"
            )

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def entries(self, kind: str) -> dict[bytes, bytes]:
        """By key."""
        return dict(self._select("SELECT key, value FROM entries WHERE kind = ?", kind))

    def days(self, row_type: type[Row], section: str, since: int = 0) -> Iterator[list[Row]]:
        """A section's rows from a time on, oldest first, a day at a time."""
        where, key = "FROM results WHERE name = ? AND section = ?", (_TABLES[row_type], section)
        first = since // DAY_MS
        for (day,) in self._select(f"SELECT day {where} AND day >= ? ORDER BY day", *key, first):
            ((value,),) = self._select(f"SELECT value {where} AND day = ?", *key, day)
            with self._explained():
                rows = _unpacked(value, row_type)
            yield [row for row in rows if row.time >= since]

    def write(
        self,
        entries: Entries,
        results: Results | None = None,
        points: Mapping[str, list[Change]] | None = None,
    ) -> None:
        """All of it, or nothing."""
        changes = [change for own in (points or {}).values() for change in own]
        with self._explained(), self._lock, self._db as db:
            db.execute("BEGIN IMMEDIATE")
            for (kind, key), value in entries.items():
                if value is None:
                    db.execute("DELETE FROM entries WHERE kind = ? AND key = ?", (kind, key))
                else:
                    db.execute("REPLACE INTO entries VALUES (?, ?, ?)", (kind, key, value))
            for name in _TABLES.values() if results else ():
                for section, rows in by_section(getattr(results, name)).items():
                    for day, of_day in groupby(rows, lambda row: row.time // DAY_MS):
                        self._append((name, section, day), list(of_day))
            for value in point_queue.batches(changes, _BATCH_BYTES) if changes else ():
                db.execute("INSERT INTO points (value) VALUES (?)", (value,))

    def oldest_points(self) -> tuple[int, bytes] | None:
        """The batch that is next for InfluxDB, with its id."""
        return next(iter(self._select("SELECT id, value FROM points ORDER BY id LIMIT 1")), None)

    def remove_points(self, batch: int) -> None:
        with self._explained(), self._lock, self._db as db:
            db.execute("DELETE FROM points WHERE id = ?", (batch,))

    def _written_by(self) -> str:
        with suppress(ServerError):  # a newer format may lack the table
            for record in self.entries("checkpoints").values():
                return checkpoints.written_by(record)
        return ""

    def _append(self, key: tuple[str, str, int], rows: list[Any]) -> None:
        query = "SELECT value FROM results WHERE name = ? AND section = ? AND day = ?"
        if found := self._db.execute(query, key).fetchone():
            rows = _unpacked(found[0], msgspec.Raw) + rows
        value = zstandard.ZstdCompressor(write_checksum=True).compress(_PACK.encode(rows))
        self._db.execute("REPLACE INTO results VALUES (?, ?, ?, ?)", (*key, value))

    def _select(self, query: str, *values: object) -> list[Any]:
        with self._explained(), self._lock:
            return self._db.execute(query, values).fetchall()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.OperationalError, sqlite3.ProgrammingError) as error:
            raise ServerError(f"{self.path}: {error}. Check the disk's free space.") from None
        except (sqlite3.DatabaseError, zstandard.ZstdError, msgspec.DecodeError) as error:
            raise CheckpointError(
                f"{self.path} is damaged ({error}). Restore it from a backup, or move it away to "
                "read the source again."
            ) from None


def _unpacked(value: bytes, row_type: Any) -> list[Any]:
    return msgspec.msgpack.decode(zstandard.decompress(value), type=list[row_type])
