"""`pipedrift init`."""

from pathlib import Path
from typing import Annotated

import typer

from pipedrift.cli.options import Exports
from pipedrift.errors import InputError


def init(
    files: Exports,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The configuration to write.")] = Path(
        "pipedrift.toml"
    ),
) -> None:
    """List an export's tags and write a starter configuration."""
    from pipedrift.config.files.starter import starter
    from pipedrift.inputs.files import find_tags
    from pipedrift.inputs.survey import survey
    from pipedrift.notation.text import counted, listing

    if out.exists():
        raise InputError(f"{out} exists and is left as it is; give another --out")
    if not (tags := find_tags(files)):
        raise InputError(f"{files[0]}: no tag found; give it a header that names its columns")
    print(f"Found {counted(len(tags), 'tag')}:")
    for tag, unit in tags.items():
        print(f"  {listing([tag])}" + (f"  [{listing([unit])}]" if unit else ""))
    found = survey(files, tags)
    for remark in found.remarks:
        print(remark)
    with out.open("x", encoding="utf-8") as file:
        file.write(
            starter(
                tags,
                found.evidence,
                found.remarks,
                found.counters,
                found.section_keys,
                found.sensor_keys,
            )
        )
    print(f'Wrote {out}. Replace each "?" in it, then run: pipedrift check {out} {files[0]}')
