"""The whole stack on one machine: the API, a worker and a Redis-protocol server."""
