"""A section's state as bytes: `PDS`, a version byte, a CRC-32, and deflated MessagePack."""

import zlib
from collections.abc import Callable
from typing import Any

import msgspec

from pipedrift.engine.alerting.lifecycle import OpenAlerts
from pipedrift.engine.alerting.resistance import Reported
from pipedrift.engine.history.memory import History
from pipedrift.engine.results import Alert, Estimate
from pipedrift.engine.sampling.buffer import SavedChannel
from pipedrift.engine.state import SectionState, Tracking
from pipedrift.engine.stored import fluids, sampling, version1, version2
from pipedrift.engine.stored.history import History as StoredHistory
from pipedrift.engine.stored.history import Reported as StoredReported
from pipedrift.engine.stored.packing import Record, plain, recast
from pipedrift.errors import CheckpointError
from pipedrift.notation.stored_format import StoredFormat

VERSION = 3
_FORMAT = StoredFormat(b"PDS", VERSION, has_checksum=True)


class Snapshot(msgspec.Struct):
    """A section's state as the engine works with it."""

    definition: dict[str, Any]
    state: SectionState
    closed_until: int
    channels: dict[str, SavedChannel]  # by role


class Stored(Record):
    """The same as it is saved. Alerts and estimates are released rows, which only gain fields.

    `tracking` has no schema, since it can be fitted again where its class has changed.
    """

    section: str
    definition: dict[str, Any]
    closed_until: int
    channels: dict[str, sampling.SavedChannel]
    open_alerts: dict[str, Alert]
    waited: dict[str, float]
    history: StoredHistory
    sampling: sampling.SamplingState
    fluid: fluids.FluidState
    reported: StoredReported
    estimate: Estimate | None
    time: int
    tracking: Any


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
        history=recast(state.history, StoredHistory),
        reported=recast(state.reported, StoredReported),
        estimate=state.estimate,
        time=state.time,
        tracking=plain(state.tracking),
    )


def _load(stored: Stored) -> Snapshot:
    state = SectionState(
        OpenAlerts(stored.section, stored.open_alerts, stored.waited),
        recast(stored.history, History),
        sampling.load(stored.sampling),
        fluids.load(stored.fluid),
        _tracking(stored.tracking),
        recast(stored.reported, Reported),
        stored.estimate,
        stored.time,
    )
    channels = recast(stored.channels, dict[str, SavedChannel])
    return Snapshot(stored.definition, state, stored.closed_until, channels)


def _tracking(content: Any) -> Tracking:
    try:
        tracking = recast(content, Tracking)
    except msgspec.ValidationError:
        return Tracking()
    return tracking if _encoder.encode(tracking) == _encoder.encode(content) else Tracking()


# Each takes the plain content of its version to that of the next.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {
    1: version1.migrate,
    2: version2.migrate,
}


def encode(snapshot: Snapshot) -> bytes:
    """In the newest format."""
    return _FORMAT.wrap(zlib.compress(_encoder.encode(_store(snapshot)), 1))


def decode(data: bytes) -> Snapshot:
    """From any format so far. Raises CheckpointError if it is damaged or too new."""
    version, body = _FORMAT.unwrap(data)
    try:
        content = msgspec.msgpack.decode(zlib.decompress(body))
        for old in range(version, VERSION):
            content = _MIGRATIONS[old](content)
        return _load(msgspec.convert(content, Stored, builtin_types=(bytes,)))
    except (zlib.error, msgspec.DecodeError, LookupError, TypeError, ValueError) as error:
        raise CheckpointError(f"it is damaged: {error}") from None


_encoder = msgspec.msgpack.Encoder(enc_hook=lambda number: number.item())
