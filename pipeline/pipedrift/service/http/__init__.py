"""Health checks, metrics, the live page and the API."""
