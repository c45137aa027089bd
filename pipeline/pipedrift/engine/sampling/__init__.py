"""From readings to windows, and from windows to steady operating points."""
