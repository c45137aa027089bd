"""The stored form of what estimates rest on besides the filter."""

from pipedrift.engine.stored.identification import Reference, Usage
from pipedrift.engine.stored.packing import Record


class Viewpoint(Record):
    anchor: float
    low: float
    high: float
    reference: float
    usual: float
    offset_sd: float
    level_sd: float
    feigned_offset: float
    feigned_level: float
    feigned_slope: float
    fixed_k: float
    laminar: float
    factor: float
    reynolds_ratio: float
    bore: float


class Premises(Record):
    usage: Usage
    reference: Reference
    mismatch: float
    slope: float
    unshared_sd: float
    viewpoint: Viewpoint
