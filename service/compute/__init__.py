"""Computing for a request: off the event loop, within a time budget, and taking turns."""
