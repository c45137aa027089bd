"""`[log]`: what the service writes to stderr."""

from typing import Literal

from pipedrift.config.fields import Table


class LogSettings(Table):
    format: Literal["text", "json"] = "text"
    level: Literal["debug", "info", "warning", "error"] = "info"
