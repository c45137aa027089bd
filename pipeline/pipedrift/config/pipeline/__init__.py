"""What is watched: sections, their sensors, lines, and the limits of alerts."""
