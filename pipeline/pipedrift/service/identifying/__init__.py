"""The second stage: run the engines on the routed frames."""
