"""Celery app, job ledger, result store and the operations."""
