"""A section's state as bytes: `PDS`, a version byte, a CRC-32, and deflated MessagePack."""

import struct
import zlib
from collections.abc import Callable
from typing import Any

import msgspec

from pipedrift.engine.alerting.lifecycle import OpenAlerts
from pipedrift.engine.alerting.resistance import ResistanceWatch
from pipedrift.engine.history.records import History
from pipedrift.engine.identification.premises import Premises
from pipedrift.engine.identification.tracker import Tracker
from pipedrift.engine.results import Alert, Estimate
from pipedrift.engine.sampling.buffer import SavedChannel
from pipedrift.engine.state import Progress, SectionState
from pipedrift.engine.stored import fluids, history, identification, sampling, version1
from pipedrift.engine.stored.packing import Record, recast
from pipedrift.engine.stored.premises import Premises as StoredPremises
from pipedrift.errors import CheckpointError

VERSION = 2
_HEADER = struct.Struct("<3sBI")
_MAGIC = b"PDS"


class Snapshot(msgspec.Struct):
    """A section's state as the engine works with it."""

    definition: dict[str, Any]
    state: SectionState
    closed_until: int
    channels: dict[str, SavedChannel]  # by role


class Stored(Record):
    """The same as it is saved. Alerts and estimates are released rows, which only gain fields."""

    section: str
    definition: dict[str, Any]
    closed_until: int
    channels: dict[str, sampling.SavedChannel]
    open_alerts: dict[str, Alert]
    waited: dict[str, float]
    history: history.History
    sampling: sampling.SamplingState
    fluid: fluids.FluidState
    progress: identification.Progress
    tracker: identification.Tracker
    watch: identification.ResistanceWatch
    estimate: Estimate | None
    premises: StoredPremises | None = None


def _store(snapshot: Snapshot) -> Stored:
    state = snapshot.state
    return Stored(
        section=state.alerts.section,
        definition=snapshot.definition,
        closed_until=snapshot.closed_until,
        channels=recast(snapshot.channels, dict[str, sampling.SavedChannel]),
        open_alerts=state.alerts.open,
        waited=state.alerts.waited,
        sampling=sampling.store(state.sampling),
        fluid=fluids.store(state.fluid),
        progress=recast(state.progress, identification.Progress),
        tracker=recast(state.tracker, identification.Tracker),
        history=recast(state.history, history.History),
        watch=recast(state.watch, identification.ResistanceWatch),
        estimate=state.estimate,
        premises=recast(state.premises, StoredPremises) if state.premises else None,
    )


def _load(stored: Stored) -> Snapshot:
    state = SectionState(
        OpenAlerts(stored.section, stored.open_alerts, stored.waited),
        recast(stored.history, History),
        sampling.load(stored.sampling),
        fluids.load(stored.fluid),
        recast(stored.progress, Progress),
        recast(stored.tracker, Tracker),
        recast(stored.watch, ResistanceWatch),
        stored.estimate,
        recast(stored.premises, Premises) if stored.premises else None,
    )
    channels = recast(stored.channels, dict[str, SavedChannel])
    return Snapshot(stored.definition, state, stored.closed_until, channels)


# Each takes the plain content of its version to that of the next.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {1: version1.migrate}


def encode(snapshot: Snapshot) -> bytes:
    """In the newest format."""
    body = zlib.compress(_encoder.encode(_store(snapshot)), 1)
    return _HEADER.pack(_MAGIC, VERSION, zlib.crc32(body)) + body


def decode(data: bytes) -> Snapshot:
    """From any format so far. Raises CheckpointError if it is damaged or too new."""
    if len(data) < _HEADER.size or not data.startswith(_MAGIC):
        raise CheckpointError("it is damaged, or is no pipedrift state")
    _, version, checksum = _HEADER.unpack_from(data)
    if version > VERSION:
        raise CheckpointError(
            f"a newer release wrote it (format {version}; this one reads up to {VERSION})"
        )
    body = memoryview(data)[_HEADER.size :]
    if zlib.crc32(body) != checksum:
        raise CheckpointError("it is damaged: its checksum does not match")
    try:
        content = msgspec.msgpack.decode(zlib.decompress(body))
        for old in range(version, VERSION):
            content = _MIGRATIONS[old](content)
        return _load(msgspec.convert(content, Stored, builtin_types=(bytes,)))
    except (zlib.error, msgspec.DecodeError, LookupError, TypeError, ValueError) as error:
        raise CheckpointError(f"it is damaged: {error}") from None


_encoder = msgspec.msgpack.Encoder(enc_hook=lambda number: number.item())
