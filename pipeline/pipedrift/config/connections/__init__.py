"""The tables that say where readings come from, and where results go."""
