"""A client of the HTTP API, for `epiwave run`. It loads none of the numerics."""
