"""How text, numbers, times and stored bytes are written."""
