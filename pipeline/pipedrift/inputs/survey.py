"""What exports show about their tags before any is configured."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from pipedrift.config.input import InputSettings
from pipedrift.config.starter import Evidence, measures
from pipedrift.config.units import find_unit
from pipedrift.errors import InputError
from pipedrift.inputs.archiving import Traces, advise, loss_follows_flow, sentences
from pipedrift.inputs.files import extract
from pipedrift.inputs.files.extraction import Extraction
from pipedrift.inputs.titles import Tags

_MOST_NEIGHBOURS = 6  # more tags than this are of several sections


class Survey(NamedTuple):
    remarks: list[str]  # the keys that the configuration will need
    evidence: Evidence
    counters: set[str]  # tags that count although their stated unit is a flow's


def survey(files: Sequence[Path], units: Mapping[str, str | None]) -> Survey:
    """Read the exports once more, for the readings of the tags that `find_tags` gave."""
    traces, remarks = Traces(list(units)), []
    # The zone shifts all times alike, but for one hour that then comes twice.
    extraction = Extraction(Tags(units), InputSettings(timezone="UTC", duplicates="last"))
    if all(str(file) != "-" and not file.is_fifo() for file in files):
        try:
            for batch in extract(files, extraction):
                traces.add(batch)
        except InputError as error:
            remarks.append(str(error))
    if _is_local(extraction):
        remarks.append('The times carry no offset; set input.timezone, as in "Europe/Berlin".')
    found, measured = traces.by_tag(), {tag: measures(tag, unit) for tag, unit in units.items()}
    hydraulic = {tag: each for tag, each in found.items() if measured[tag] in ("pressure", "flow")}
    neighbours = list(hydraulic.values()) if len(hydraulic) <= _MOST_NEIGHBOURS else []
    advice = {
        tag: each
        for tag, trace in found.items()
        if measured[tag]
        and (
            each := advise(
                trace,
                find_unit(units[tag] or "", "head") or find_unit(units[tag] or ""),
                measured[tag] == "flow",
                neighbours if tag in hydraulic else None,
                tag in extraction.intake.titled_means,
            )
        )
    }
    counters = {tag for tag, each in advice.items() if "unit" in each.keys}
    return Survey(remarks + sentences(advice), partial(loss_follows_flow, found), counters)


def _is_local(extraction: Extraction) -> bool:
    return any("input.timezone" in decision for decision in extraction.intake.decisions)
