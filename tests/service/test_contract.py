"""Generated requests against the live service and its own OpenAPI document."""

import random
import subprocess
import sys
from copy import deepcopy

import pytest

from tests.live import Deployment, environment, eventually
from tests.workloads import SMALL_SWEEP

pytestmark = pytest.mark.slow

CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
)
SCHEMATHESIS = "import gc; gc.set_threshold(10**5); import schemathesis.cli as c; c.schemathesis()"
"""Its command, which would spend a quarter of its time collecting garbage."""
AWKWARD = (0, -1, 1e-300, 1e300, -1e300, 10**30, 0.5, "", "x", "1/0", None, True, [], {}, [[]])


@pytest.fixture(scope="module")
def brief(tmp_path_factory):
    """Small limits keep each generated request and job short, and off the shared service."""
    with Deployment(tmp_path_factory.mktemp("contract")) as deployment:
        server = deployment.serve(
            limit_analysis_seconds=0.3, limit_wait_seconds=0.1, limit_run_seconds=1
        )
        yield server, deployment.client(server)


def test_schemathesis_finds_no_server_error_and_no_reply_outside_the_schema(brief, tmp_path):
    server, client = brief
    job = client.submit("/v1/sweeps", SMALL_SWEEP)
    eventually(lambda: client.job(job)["status"] == "succeeded")
    # Generated ids would only ever meet 404.
    (tmp_path / "schemathesis.toml").write_text(
        f'[[operations]]\ninclude-method = "GET"\nparameters = {{ job_id = "{job["id"]}" }}\n'
    )
    command = [sys.executable, "-c", SCHEMATHESIS, "run", f"{client.url}/openapi.json"]
    options = (
        f"--checks {','.join(CHECKS)} --phases examples,fuzzing --max-examples 8 --seed 1 "
        "--generation-database none --suppress-health-check all"
    )
    run = subprocess.run(
        [*command, *options.split()],
        cwd=tmp_path,
        env=environment(NO_PROXY="127.0.0.1"),
        capture_output=True,
        text=True,
    )
    for left in client.get("/v1/jobs?limit=1000").json()["jobs"]:
        client.post(left["links"]["cancel"])
    assert run.returncode == 0, run.stdout + run.stderr
    assert "unexpected failure" not in server.output()


def examples(document):
    """Each route that answers without queueing anything, with each example of its request."""
    for path, operations in document["paths"].items():
        operation = operations.get("post", {})
        if "requestBody" in operation and "200" in operation["responses"]:
            reference = operation["requestBody"]["content"]["application/json"]["schema"]["$ref"]
            for example in document["components"]["schemas"][reference.split("/")[-1]]["examples"]:
                yield path, example


def places(value):
    """Every container inside `value`, with each of its keys."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


def test_an_example_with_one_awkward_value_is_answered_or_refused(brief):
    """Schemathesis seldom guesses a model's name, so its requests rarely reach the solver."""
    _, client = brief
    draw, faults, statuses = random.Random(1), [], set()
    for path, example in examples(client.get("/openapi.json").json()):
        for _ in range(20):
            request = deepcopy(example)
            container, key = draw.choice(list(places(request)))
            container[key] = draw.choice(AWKWARD)
            status = client.post(path, json=request).status_code
            statuses.add(status)
            faults += [] if status in (200, 422) else [(path, request, status)]
    assert (faults, statuses) == ([], {200, 422})
