"""A file that a spreadsheet has open, as Windows treats it."""

from contextlib import contextmanager
from pathlib import Path
from unittest import mock


@contextmanager
def open_in_spreadsheet(*paths):
    """It can be read, but neither written nor replaced."""
    real_open, real_replace = Path.open, Path.replace

    def open_(self, mode="r", *arguments, **options):
        if self in paths and mode not in ("r", "rb"):
            raise PermissionError(13, "Permission denied", str(self))
        return real_open(self, mode, *arguments, **options)

    def replace(self, target):
        if target in paths:
            raise PermissionError(13, "Access is denied", str(self), None, str(target))
        return real_replace(self, target)

    with mock.patch.object(Path, "open", open_), mock.patch.object(Path, "replace", replace):
        yield
