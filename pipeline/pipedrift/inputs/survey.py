"""What exports show about their tags before any is configured."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from pipedrift.config.connections.input import InputSettings
from pipedrift.config.files.starter import Evidence, measures
from pipedrift.config.units import find_unit
from pipedrift.errors import InputError
from pipedrift.inputs.archiving import (
    DAY,
    Traces,
    advise,
    duration_text,
    loss_follows_flow,
    sentences,
)
from pipedrift.inputs.files import extract
from pipedrift.inputs.files.extraction import Extraction
from pipedrift.inputs.pace import pace_of
from pipedrift.inputs.titles import Tags

_MAX_NEIGHBOURS = 6  # more tags than this are of several sections


class Survey(NamedTuple):
    remarks: list[str]  # the keys that the configuration will need
    evidence: Evidence
    counters: set[str]  # tags that count although their stated unit is a flow's
    section_keys: dict[str, str]  # that a slow record needs
    sensor_keys: dict[str, dict[str, str]]  # likewise, by tag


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
    hydraulic = {
        tag: each for tag, each in found.items() if measured[tag] not in (None, "temperature")
    }
    neighbours = list(hydraulic.values()) if len(hydraulic) <= _MAX_NEIGHBOURS else []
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
    remarks, evidence = remarks + sentences(advice), partial(loss_follows_flow, found)
    if not (pace := pace_of(list(hydraulic.values()), None)):
        return Survey(remarks, evidence, counters, {}, {})
    remarks.append(f"The {pace}.")
    if pace.keys["window"] == duration_text(DAY):
        remarks.append('For local days, add window_timezone, as in "Europe/Berlin".')
    timing: dict[str, dict[str, str]] = {
        tag: {key: each.keys[key] for key in ("interpolation", "max_age") if key in each.keys}
        for tag, each in advice.items()
    }
    return Survey(remarks, evidence, counters, pace.keys, timing)


def _is_local(extraction: Extraction) -> bool:
    return any("input.timezone" in decision for decision in extraction.intake.decisions)
