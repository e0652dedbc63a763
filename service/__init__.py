"""The HTTP API, the `epiwave` command and the explorer page."""
