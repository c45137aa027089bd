"""What fouling costs, and when to clean: pure functions of a section's history."""
