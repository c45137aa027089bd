"""The `pipedrift` command."""

import io
import logging
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from pipedrift.errors import PipedriftError

# Each module here, with its functions that are commands.
_COMMANDS = {
    **{name: [name] for name in ("demo", "init", "check", "replay", "fit")},
    **{name: [name] for name in ("watch", "run", "publish")},
    "declarations": ["declare", "acknowledge", "withdraw", "declarations"],
    **{name: [name] for name in ("dead_letters", "export", "compare")},
}

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for _module, _functions in _COMMANDS.items():
    for _name in _functions:
        app.command()(getattr(import_module(f"pipedrift.cli.{_module}"), _name))


def _print_version(asked: bool) -> None:
    if asked:
        from pipedrift.version import __version__

        print(f"pipedrift {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Friction, roughness and deposit of pipelines, from the sensors at their ends."""


def main() -> None:
    """Run a command, and turn a user's error into a message and an exit status."""
    # A console that lacks λ or ε gets an escape, not a crash.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # The arrays are small, and BLAS threads only cost start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.basicConfig(format="%(levelname)s: %(message)s", level=logging.WARNING)
    try:
        app(prog_name="pipedrift")
    except PipedriftError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}", file=sys.stderr)
        sys.exit(1)
