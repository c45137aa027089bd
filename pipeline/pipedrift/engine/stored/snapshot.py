"""A section's state as bytes: `PDS`, a version byte, a CRC-32, and deflated MessagePack."""

import struct
import zlib
from collections.abc import Callable
from typing import Any

import msgspec

from pipedrift.engine.alerting.lifecycle import OpenAlerts
from pipedrift.engine.alerting.resistance import ResistanceWatch
from pipedrift.engine.identification.baseline import Baseline
from pipedrift.engine.identification.tracker import Tracker
from pipedrift.engine.results import Alert, Estimate
from pipedrift.engine.sampling.buffer import SavedChannel
from pipedrift.engine.state import SectionState
from pipedrift.engine.stored import fluids, identification, sampling
from pipedrift.engine.stored.packing import Record, recast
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
    sampling: sampling.SamplingState
    fluid: fluids.FluidState
    declared_until: int
    tracker: identification.Tracker
    baseline: identification.Baseline
    watch: identification.ResistanceWatch
    estimate: Estimate | None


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
        declared_until=state.declared_until,
        tracker=recast(state.tracker, identification.Tracker),
        baseline=recast(state.baseline, identification.Baseline),
        watch=recast(state.watch, identification.ResistanceWatch),
        estimate=state.estimate,
    )


def _load(stored: Stored) -> Snapshot:
    state = SectionState(
        OpenAlerts(stored.section, stored.open_alerts, stored.waited),
        sampling.load(stored.sampling),
        fluids.load(stored.fluid),
        stored.declared_until,
        recast(stored.tracker, Tracker),
        recast(stored.baseline, Baseline),
        recast(stored.watch, ResistanceWatch),
        stored.estimate,
    )
    channels = recast(stored.channels, dict[str, SavedChannel])
    return Snapshot(stored.definition, state, stored.closed_until, channels)


def _from_v1(old: dict[str, Any]) -> dict[str, Any]:
    state = old["state"]
    state["tracker"]["step_group"] = state["tracker"].pop("episode")
    kept = ("declared_until", "tracker", "baseline", "watch", "estimate")
    return {name: state[name] for name in kept} | {
        "section": state["book"]["section"],
        "definition": old["definition"],
        "closed_until": old["closed_until"],
        "channels": sampling.channels_from_v1(old),
        "open_alerts": state["book"]["open"],
        "waited": state["book"]["waited"],
        "sampling": sampling.from_v1(state),
        "fluid": fluids.from_v1(state),
    }


# Each takes the plain content of its version to that of the next.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {1: _from_v1}


def encode(snapshot: Snapshot) -> bytes:
    body = zlib.compress(_encoder.encode(_store(snapshot)), 1)
    return _HEADER.pack(_MAGIC, VERSION, zlib.crc32(body)) + body


def decode(data: bytes) -> Snapshot:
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
