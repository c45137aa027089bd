"""Choose each section's latest estimate, and write it in a twin's format."""

import csv
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from pipedrift.config.settings import Settings
from pipedrift.engine.identification.prediction import Curve
from pipedrift.engine.results import Estimate
from pipedrift.errors import InputError
from pipedrift.notation.text import decode, listing
from pipedrift.outputs.documents import SCHEMA_VERSION, document
from pipedrift.outputs.twins import epanet, epanet_update, pandapipes
from pipedrift.outputs.twins.equivalent import least_turbulent_flow

_FORMATS = ("epanet", "pandapipes", "json")


def export_twin(
    settings: Settings,
    estimates: Sequence[Estimate],
    form: str,
    network: Path | None,
    pipe_ids: Mapping[str, Sequence[str]],
) -> tuple[bytes, list[str], list[str]]:
    """The file, a line on each section in it, and warnings."""
    if form not in _FORMATS:
        raise InputError(f"{form!r} is not a format; use {', '.join(_FORMATS)}")
    latest = {each.section: each for each in sorted(estimates, key=lambda each: each.time or 0)}
    curves, warnings = [], []
    for section in settings.section:
        if network and section.id not in pipe_ids:
            continue
        estimate = latest.get(section.id)
        curve = estimate and Curve.of(section, estimate)
        if curve and not (section.gas and form == "epanet"):
            curves.append(curve)
            if curve.estimate.status != "ok":
                warnings.append(f"{section.id} is still learning")
            if form != "json" and curve.flow < (least := least_turbulent_flow(curve)):
                warnings.append(
                    f"{section.id} is not turbulent at its reference flow; its pipes are fitted "
                    f"at {least * 3600:.4g} m3/h, and the twin's own rule holds below that"
                )
            if section.sensors.hydrogen and form == "pandapipes":
                warnings.append(f"{section.id}: the gas is given without its blended hydrogen")
        elif estimate is None or form != "json":
            why = (estimate.reason or "EPANET cannot model a gas") if estimate else "no estimate"
            warnings.append(f"{section.id} is left out: {why}")
    rows = [document(latest[name]) for name in settings.sections_by_id if name in latest]
    if not (rows if form == "json" else curves):
        raise InputError(f"nothing to export; {'; '.join(warnings[:5])}")
    if form == "json":
        return _json({"schema_version": SCHEMA_VERSION, "estimates": rows}), [], warnings
    if network:
        data, misses = epanet_update.updated(str(network), _read(network), curves, pipe_ids)
    elif form == "epanet":
        text, misses = epanet.network(curves)
        data = text.encode()
    else:
        found, misses = pandapipes.parameters(curves)
        data = _json(found)
    notes = [
        f"{n}: within {miss:.1%} of the fitted loss over its observed flows"
        for n, miss in misses.items()
    ]
    return data, notes, warnings


def read_pipe_ids(
    settings: Settings, pairs: Sequence[str], table: Path | None
) -> dict[str, list[str]]:
    """From `SECTION=ID,ID` texts and from a CSV file's rows of section and pipe ids."""
    rows = [[pair.rpartition("=")[0], *pair.rpartition("=")[2].split(",")] for pair in pairs]
    if table:
        lines = decode(_read(table)).splitlines()
        separator = next((each for each in "\t;" if any(each in line for line in lines)), ",")
        listed = [row for row in csv.reader(lines, delimiter=separator) if "".join(row).strip()]
        rows += listed[bool(listed) and listed[0][0].strip().lower() == "section" :]
    found: dict[str, list[str]] = {}
    for row in rows:
        section, pipes = row[0].strip(), [cell.strip() for cell in row[1:] if cell.strip()]
        if section not in settings.sections_by_id or not pipes:
            raise InputError(
                f"{listing(row)}: give a section and its pipe ids; the sections are "
                f"{listing(settings.sections_by_id)}"
            )
        found.setdefault(section, []).extend(pipes)
    every = [pipe for pipes in found.values() for pipe in pipes]
    if len(set(every)) < len(every):
        raise InputError("a pipe is mapped twice; give each to one section")
    return found


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _json(value: object) -> bytes:
    return json.dumps(value, indent=2).encode() + b"\n"
