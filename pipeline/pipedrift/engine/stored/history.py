"""The stored form of a section's history."""

from pipedrift.engine.stored.packing import Record


class Level(Record):
    time: int
    friction: float
    deviation: float
    offset: float
    offset_part: float
    per_pascal: float


class TrendLog(Record):
    # Little-endian points: an int64 time, then friction, deviation, offset, offset_part,
    # per_pascal and duty as float32.
    packed: bytes
    latest: Level | None
    duty_before: tuple[float, int]
    duty_latest: tuple[float, int]


class Baseline(Record):
    cycle_start: int
    level: Level
    roughness: float | None
    fixed: bool
    lowered: bool


class SeenStep(Record):
    since: int
    size: float
    seen: int
    lasted: bool
    came_back: bool


class Edit(Record):
    time: int
    factor: float | None
    voids: bool


class History(Record):
    began: int
    first_origin: str
    forgotten: int
    folded: int
    learned: int
    reviewed: int
    trend: TrendLog
    baselines: list[Baseline]
    steps: list[SeenStep]
    edits: list[Edit]
    configured: list[tuple[int, str]]
    declared: list[tuple[int, str]]
    was_plausible: bool
