"""The pages' scripts, and the content security policy that lets only them run."""

import base64
import hashlib
from functools import cache
from importlib.resources import files


def packaged(path: str) -> str:
    """The text of a file below this package."""
    return files("pipedrift.report").joinpath(path).read_text("utf-8")


@cache
def scripts() -> tuple[str, ...]:
    """What a page with charts holds, in order. uPlot's licence travels with each copy."""
    licence = packaged("vendor/uplot/LICENSE")
    return (
        f"/*\n{licence}*/\n{packaged('vendor/uplot/uPlot.iife.min.js')}",
        packaged("templates/charts.js") + packaged("templates/live.js"),
    )


@cache
def content_security_policy() -> str:
    """For a header or a meta element. A page asks no other server, and runs only its scripts."""
    hashes = " ".join(
        f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
        for script in scripts()
    )
    return (
        f"default-src 'none'; script-src {hashes}; style-src 'unsafe-inline'; img-src data:; "
        "connect-src 'self'"
    )
