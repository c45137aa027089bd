"""`pipedrift declare`, `acknowledge`, `withdraw` and `declarations`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipedrift.cli.options import AsJson, ConfigFile

if TYPE_CHECKING:
    from pipedrift.config.settings import Settings
    from pipedrift.service.declarations.client import DeclarationClient
    from pipedrift.service.declarations.record import Declaration

Note = Annotated[str, typer.Option(metavar="TEXT", help="For whoever reads it later.")]
WatchFolder = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="That of `watch`, in place of Kafka.")
]


def declare(
    config: ConfigFile,
    section: Annotated[str, typer.Argument(metavar="SECTION", help="Its id, or a line's.")],
    kind: Annotated[
        str, typer.Argument(metavar="KIND", help="cleaning, pig_launch or recalibration.")
    ],
    time: Annotated[
        str | None,
        typer.Option(
            "--time",
            metavar="TIME",
            help="When it was done: RFC 3339, or a date for its end. Default: now.",
        ),
    ] = None,
    note: Note = "",
    as_json: AsJson = False,
    out: WatchFolder = None,
) -> None:
    """Tell the service of a cleaning, a pig's launch or a recalibration."""
    from pipedrift.config.loader import load_settings
    from pipedrift.service.declarations.client import new_event

    settings = load_settings(config)
    event = new_event(settings, section, kind, time, note)
    _show("Declared", _desk(settings, out).declare(event), as_json)


def acknowledge(
    config: ConfigFile,
    alert: Annotated[str, typer.Argument(metavar="ALERT", help="The id of an open alert.")],
    note: Note = "",
    as_json: AsJson = False,
    out: WatchFolder = None,
) -> None:
    """Tell the service that somebody has seen an alert."""
    from pipedrift.config.loader import load_settings

    desk = _desk(load_settings(config), out, with_alerts=True)
    _show("Declared", desk.acknowledge(alert, note), as_json)


def withdraw(
    config: ConfigFile,
    declaration: Annotated[str, typer.Argument(metavar="ID", help="As `declarations` lists it.")],
    as_json: AsJson = False,
    out: WatchFolder = None,
) -> None:
    """Take back a declaration or an acknowledgement."""
    from pipedrift.config.loader import load_settings

    _show("Withdrew", _desk(load_settings(config), out).withdraw(declaration), as_json)


def declarations(
    config: ConfigFile,
    section: Annotated[str | None, typer.Option(metavar="ID", help="Only this section's.")] = None,
    as_json: AsJson = False,
    out: WatchFolder = None,
) -> None:
    """List what has been declared and acknowledged."""
    from pipedrift.config.loader import load_settings
    from pipedrift.service.declarations.client import require_section

    settings = load_settings(config)
    if section is not None:
        require_section(settings, section)
    register = _desk(settings, out).view
    names = settings.ids if section is None else [section]
    found = [each for name in names for each in register.of_section(name)]
    if as_json:
        print(json.dumps([each.document() for each in found]))
    else:
        print("\n".join(map(_line, found)) or "Nothing is declared.")


def _desk(settings: "Settings", out: Path | None, with_alerts: bool = False) -> "DeclarationClient":
    from pipedrift.service.declarations.client import DeclarationClient
    from pipedrift.service.watch.process import declaration_client

    if out:
        return declaration_client(settings, out)
    return DeclarationClient.connect(settings, with_alerts)


def _show(verb: str, declaration: "Declaration", as_json: bool) -> None:
    print(json.dumps(declaration.document()) if as_json else f"{verb} {_line(declaration)}")


def _line(declaration: "Declaration") -> str:
    from pipedrift.notation.times import rfc3339

    alert = f"the alert {declaration.alert_id!r} of " if declaration.alert_id else ""
    # repr keeps a note's control characters from the terminal.
    note = f", {declaration.note!r}" if declaration.note else ""
    return (
        f"{declaration.id}: {declaration.kind} of {alert}{declaration.section} "
        f"at {rfc3339(declaration.time)}{note}"
    )
