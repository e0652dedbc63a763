"""Fixtures that run the real service: HTTP, a Celery worker and a Redis-protocol server."""

import pytest

from tests.live import Deployment
from workers.startup import gc_frozen


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    with gc_frozen():
        return (yield)


@pytest.fixture(scope="session")
def _shared(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("service"), concurrency=2) as shared:
        server = shared.serve()
        yield server, shared.client(server)
        print(server.output())


@pytest.fixture(scope="session")
def service(_shared):
    """A client of one `epiwave serve` with default settings and two slots, shared by all tests."""
    return _shared[1]


@pytest.fixture
def another_api(_shared, deployment):
    """Starts an API with settings of its own on the shared ledger and worker, and gives its URL."""
    given = next(part.environ() for part in _shared[0].family() if "--fd" in part.cmdline())
    shared = {name: given[f"EPIWAVE_{name.upper()}"] for name in ("redis_url", "data_dir")}
    return lambda **settings: deployment.client(deployment.api(**shared, **settings)).url


@pytest.fixture
def deployment(tmp_path):
    """For a test that starts processes of its own. Their logs are shown if it fails."""
    with Deployment(tmp_path) as own:
        yield own
        for process in own.processes:
            print(f"--- {process.log.name}\n{process.output()[-6000:]}")
