"""The one place of the release's number. The build reads it here."""

__version__ = "0.2.0"
