"""Every command has a help text. `make lowest` relies on this."""

import pytest
import typer
from typer.testing import CliRunner

from pipedrift.cli.main import app


@pytest.mark.parametrize("command", ["", *typer.main.get_command(app).commands])
def test_help_is_shown(command):
    done = CliRunner().invoke(app, [*command.split(), "--help"], catch_exceptions=False)
    assert (done.exit_code, done.output.startswith("Usage:")) == (0, True)
