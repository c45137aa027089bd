"""When a window may close, and which alerts need not wait for that."""
