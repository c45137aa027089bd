"""Statistics of a run's input: what was read and set aside, and why."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pipedrift.config.settings import Settings
from pipedrift.engine.readings import Readings
from pipedrift.notation.text import counted, listing
from pipedrift.notation.times import rfc3339

_UNKNOWN_TAGS_KEPT = 10_000
_DECISIONS_SHOWN = 5


@dataclass
class Intake:
    """Counts of one run's input.

    Attributes:
        read: Readings of configured tags, those set aside included.
        set_aside: How many of those were not used, by reason.
        skipped: Rows and messages that gave no reading, by reason.
        unknown_tags: Tags in the input that no section uses.
        unknown_fields: How many readings came with each unrecognised field.
        titled_means: Tags whose values a file calls means.
        decisions: How the reader understood the files, with the files that each is true of.
        notes: Other findings of the reader, a sentence each.
    """

    files: int = 0
    read: int = 0
    set_aside: Counter[str] = field(default_factory=Counter)
    skipped: Counter[str] = field(default_factory=Counter)
    unknown_tags: set[str] = field(default_factory=set)
    unknown_fields: Counter[str] = field(default_factory=Counter)
    titled_means: set[str] = field(default_factory=set)
    decisions: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _good_tags: set[int] | None = None
    _span: tuple[int, int] | None = None

    def count(self, readings: Readings) -> None:
        """Count a batch on its way to the engine."""
        if not len(readings):
            return
        self.read += len(readings)
        good = readings.good & np.isfinite(readings.value)
        tags = readings.tag if good.all() else readings.tag[good]
        self.set_aside["bad quality"] += len(readings) - len(tags)
        self._good_tags = self._good_tags or set()
        self._good_tags.update(np.flatnonzero(np.bincount(tags)).tolist())
        first, last = int(readings.time.min()), int(readings.time.max())
        earliest, latest = self._span or (first, last)
        self._span = (min(first, earliest), max(last, latest))

    def add_files(self, other: "Intake") -> None:
        """Take over the counts of a reading of files."""
        self.files, self.read = self.files + other.files, self.read + other.read
        self.set_aside.update(other.set_aside)
        self.skipped.update(other.skipped)
        for tag in other.unknown_tags:
            self.note_unknown(tag)

    def note_unknown(self, tag: str) -> None:
        """Remember a tag that no section uses, for the summary."""
        if len(self.unknown_tags) < _UNKNOWN_TAGS_KEPT:
            self.unknown_tags.add(tag[:200])

    def note_fields(self, fields: Counter[str]) -> None:
        self.unknown_fields.update(fields if len(self.unknown_fields) < _UNKNOWN_TAGS_KEPT else ())

    def refuse(self, reason: str, number: int) -> None:
        """Count readings that never reach the engine."""
        self.read += number
        self.set_aside[reason] += number

    def silent_tags(self, settings: Settings) -> set[str]:
        """The configured tags without a good reading."""
        if self._good_tags is None:
            return set()
        return {tag for number, tag in enumerate(settings.tags) if number not in self._good_tags}

    def input_lines(self) -> Iterator[str]:
        """The summary of the input, a sentence a line."""
        source = f" from {counted(self.files, 'file')}" if self.files else ""
        span = ", {} to {}".format(*map(rfc3339, self._span)) if self._span else ""
        yield f"Read {counted(self.read, 'reading')}{source}{span}."
        aside = self.set_aside.total()
        used = f"Used {max(self.read - aside, 0):,}"
        yield f"{used}; set aside {aside:,}: {_reasons(self.set_aside)}." if aside else f"{used}."
        if self.skipped.total():
            yield f"Skipped: {_reasons(self.skipped)}."
        if self.unknown_tags:
            yield f"Not in the configuration, so ignored: {listing(sorted(self.unknown_tags))}."
        if self.unknown_fields:
            yield f"Warning: {fields_warning(self.unknown_fields)}"
        for decision, names in list(self.decisions.items())[:_DECISIONS_SHOWN]:
            more = f" and {len(set(names)) - 1:,} more" * (len(set(names)) > 1)
            yield f"{names[0]}{more}: {decision}."
        if len(self.decisions) > _DECISIONS_SHOWN:
            yield f"({counted(len(self.decisions) - _DECISIONS_SHOWN, 'more layout')}.)"
        yield from self.notes[:10]
        if len(self.notes) > 10:
            yield f"({counted(len(self.notes) - 10, 'more note')} like these.)"


def fields_warning(fields: Counter[str]) -> str:
    shown = listing(f"{name!r} ({counted(n, 'reading')})" for name, n in fields.most_common())
    return (
        f"fields of no plain meaning were passed over: {shown}. If one is a quality, a unit or the "
        'time, give its path under format = "json"; name the others in the source\'s ignore_fields.'
    )


def _reasons(counts: Counter[str]) -> str:
    ranked = sorted((+counts).items(), key=lambda pair: (-pair[1], pair[0]))
    return ", ".join(f"{number:,} {reason.replace('_', ' ')}" for reason, number in ranked)
