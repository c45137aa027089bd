"""The statistics that the checks learn from window to window, and test against.

They are part of a section's saved state, and know nothing of alerts. `engine/checks` feeds them.
"""
