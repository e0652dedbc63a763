"""Whether the service is alive, and whether it can take jobs."""

from typing import Literal

from schemas.base import Result


class Health(Result):
    status: Literal["ok"]
    version: str


class Readiness(Result):
    """Redis and the result store both answer."""

    status: Literal["ready"]
    workers: int
    """Workers heard from lately. With none, jobs are accepted and wait."""
    slots: int
    """How many jobs those workers can run at once."""
