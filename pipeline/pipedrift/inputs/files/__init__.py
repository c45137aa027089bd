"""Historian exports and tables of operating points.

`formats` turns each source into grids of cells. `layout` finds a use for each column of a table
from its first rows, and `rows` reads all of them. `spool` sorts the readings, and `cross_checks`
looks at them together.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import Any

from pipedrift.config.settings import Settings
from pipedrift.engine.readings import Readings
from pipedrift.errors import InputError
from pipedrift.inputs.files.cross_checks import screened
from pipedrift.inputs.files.extraction import Extraction
from pipedrift.inputs.files.formats.opening import source_name
from pipedrift.inputs.files.operating_points import read_points
from pipedrift.inputs.files.spool import Spool
from pipedrift.inputs.files.tables import readers
from pipedrift.inputs.files.tags_found import find_tags
from pipedrift.inputs.intake import Intake
from pipedrift.notation.text import listing

__all__ = ["extract", "find_tags", "read_exports", "read_points"]

_READING_SHARE = 0.4  # of a progress bar; the rest follows the batches


def read_exports(
    sources: Sequence[Any],
    settings: Settings,
    intake: Intake,
    progress: Callable[[float], None] = lambda share: None,
) -> Iterator[Readings]:
    """The readings of the configured tags, in time order from batch to batch.

    A source is a path, `-` for standard input, or a pandas frame. All are read and checked
    before the first batch.
    """
    return extract(sources, Extraction.of(settings, intake), progress)


def extract(
    sources: Sequence[Any],
    extraction: Extraction,
    progress: Callable[[float], None] = lambda share: None,
) -> Iterator[Readings]:
    """`read_exports` for tags that need not be configured."""
    intake = extraction.intake
    names = list(map(source_name, sources))
    place = names[0] + f" and {len(names) - 1:,} more" * (len(names) > 1) if names else "no file"
    with closing(Spool()) as spool:
        for reader, done in readers(sources, extraction):
            for _ in reader.read_into(spool):
                progress(_READING_SHARE * done())
        extraction.check_keys(place)
        if not spool:
            found = listing(sorted(intake.unknown_tags)) or "none"
            filtered = "; input.where may leave out all rows" * bool(extraction.options.where)
            raise InputError(
                f"{place}: no reading of a configured tag. The configuration names "
                f"{listing(extraction.tags.names)}; found here: {found}{filtered}. "
                + " ".join(intake.notes[:3])
            )
        for batch, share in screened(spool, extraction, place):
            yield batch
            progress(_READING_SHARE + (1 - _READING_SHARE) * share)
