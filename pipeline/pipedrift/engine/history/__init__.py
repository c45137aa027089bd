"""What a line is: its baselines, cleanings and trend, kept through restarts, edits and upgrades."""
