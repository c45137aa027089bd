"""How text, numbers and times are written."""
