"""A section's state as bytes: `PDS`, a version byte, a CRC-32, and deflated MessagePack."""

import math
import struct
import zlib
from typing import Any

import msgspec
import numpy as np

from pipedrift.config.section import Section
from pipedrift.engine.sampling.buffer import SavedChannel
from pipedrift.engine.state import SectionState
from pipedrift.errors import CheckpointError

VERSION = 1
_HEADER = struct.Struct("<3sBI")
_MAGIC = b"PDS"
# What was learned holds only for these. Thresholds, limits and accuracies may change freely.
_DEFINING = (
    *("length", "diameter", "inlet_elevation", "outlet_elevation", "beta", "fluid", "window"),
    *("gravity", "atmospheric_pressure", "mean_pressure_correction", "reference_temperature"),
)


class Snapshot(msgspec.Struct):
    definition: dict[str, Any]
    state: SectionState
    closed_until: int
    channels: list[SavedChannel]


def definition(section: Section) -> dict[str, Any]:
    """The settings whose change restarts a section, in SI."""
    found = {name: getattr(section, name) for name in _DEFINING}
    found["branches"] = [list(branch) for branch in section.pipe.branches]
    found["reference_flow"] = section.reference_flow and section.reference_flow.si
    found["gas"] = section.gas and [
        section.gas.molar_mass,
        section.gas.viscosity,
        section.gas.compressibility,
        section.gas.acceleration,
    ]
    found["viscosity_curve"] = [[p.temperature, p.viscosity] for p in section.viscosity_curve]
    for role, sensor in section.sensors.given():
        unit, constant = sensor.scale, sensor.value and sensor.value.si
        scale = unit.scale if sensor.tag else constant
        found[role] = [sensor.tag, unit.kind, unit.absolute, scale, unit.base_temperature]
    return found


def changed_settings(saved: dict[str, Any], section: Section) -> list[str]:
    now = definition(section)
    return [name for name in {**saved, **now} if not _same(saved.get(name), now.get(name))]


def _same(a: Any, b: Any) -> bool:
    """ "98 km" and "98000 m" may differ in the last digit."""
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_same, a, b))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=1e-9)
    return bool(a == b)


def encode(snapshot: Snapshot) -> bytes:
    body = zlib.compress(_encoder.encode(snapshot), 1)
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
        return _decoder.decode(zlib.decompress(body))
    except (zlib.error, msgspec.DecodeError) as error:
        raise CheckpointError(f"it is damaged: {error}") from None


def _from_numpy(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return [value.shape, value.astype("<f8").tobytes()]
    return value.item()


def _to_numpy(_: type, value: Any) -> Any:
    shape, data = value
    return np.frombuffer(data, "<f8").reshape(shape).copy()


_encoder = msgspec.msgpack.Encoder(enc_hook=_from_numpy)
_decoder = msgspec.msgpack.Decoder(Snapshot, dec_hook=_to_numpy)
