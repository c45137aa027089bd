"""The first stage: from the users' topics to frames of readings, by section."""
