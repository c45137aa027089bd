"""What the tests need from outside the checkout."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PIPEDRIFT = [sys.executable, "-m", "pipedrift"]


def missing(reason):
    """Skip, except in CI, where everything is installed and a skip would hide a gap."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared(*parts):
    """A path in the folder of measured and simulated records beside the checkout."""
    path = ROOT.parent.joinpath("shared", *parts)
    if not (ROOT.parent / "shared").exists():
        pytest.skip("../shared is absent; it is no part of the repository")
    if not path.exists():
        missing(f"../shared/{'/'.join(parts)} is absent")
    return path


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def output_of(*command, **options):
    """All that a program prints, which must succeed."""
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def run_cli(*arguments, timeout=300, **options):
    """Run the command as a user would. Whatever its exit status, it shows no traceback."""
    done = subprocess.run(
        [*PIPEDRIFT, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=timeout,
        check=False,
        **options,
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done
