"""Alert rules and the life cycle of an alert."""
