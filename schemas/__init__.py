"""Requests and results: the whole public contract."""
