"""The numerical core: no HTTP, Celery, Redis or Pydantic."""
