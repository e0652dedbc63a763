"""Two APIs and two workers with keys, sharing Redis and an S3 server but no disk."""

import signal
import sys
from types import SimpleNamespace

import botocore.session
import pytest

from tests.live import Client, Deployment, eventually, free_port
from tests.workloads import LONG_SIMULATION, LONG_SWEEP, SMALL_SWEEP

pytestmark = pytest.mark.slow

ANN, BOB = "ann-0123456789abcdef", "bob-0123456789abcdef"
REDIS_PASSWORD, S3_ID, S3_SECRET = "redis-0123456789", "s3-id-0123456789", "s3-secret-0123456789"


def start_s3(deployment):
    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    deployment.settings |= {
        "store_url": "s3://results/epiwave",
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": S3_ID,
        "AWS_SECRET_ACCESS_KEY": S3_SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    server = deployment.start(
        "s3", [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
    )
    server.expect("Running on")
    return server, botocore.session.get_session().create_client(
        "s3",
        "us-east-1",
        endpoint_url=endpoint,
        aws_access_key_id=S3_ID,
        aws_secret_access_key=S3_SECRET,
    )


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hosts")
    settings = {"api_keys": f"{ANN},{BOB}", "log_level": "debug", "checkpoint_seconds": 0.2}
    with Deployment(folder, **settings) as deployment, pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        redis = deployment.redis(REDIS_PASSWORD)
        s3_server, s3 = start_s3(deployment)
        s3.create_bucket(Bucket="results")
        apis = [deployment.api(data_dir=folder / f"api {n}") for n in (1, 2)]
        workers = [deployment.worker(data_dir=folder / f"worker {n}") for n in (1, 2)]
        for worker in workers:
            worker.expect("pool child ready")
        yield SimpleNamespace(
            first=deployment.client(apis[0], headers={"Authorization": f"Bearer {ANN}"}),
            second=deployment.client(apis[1], headers={"X-API-Key": ANN}),
            bob=deployment.client(apis[1], headers={"X-API-Key": BOB}),
            apis=apis,
            workers=workers,
            redis=redis,
            s3=s3,
            s3_server=s3_server,
        )
        print(*(process.output()[-3000:] for process in (*apis, *workers)))


def objects(hosts, job):
    listing = hosts.s3.list_objects_v2(Bucket="results", Prefix=f"epiwave/{job['id']}/")
    return [entry["Key"] for entry in listing.get("Contents", [])]


def test_every_v1_route_needs_a_key(hosts):
    with Client(hosts.first.url) as stranger:
        paths = stranger.get("/openapi.json").json()["paths"]
        for path, operations in paths.items():
            for method, operation in operations.items():
                guarded = path.startswith("/v1")
                assert ("security" in operation) == guarded
                for headers in ({}, {"X-API-Key": ANN[:-1]}, {"Authorization": f"Basic {ANN}"}):
                    reply = stranger.request(method, path, headers=headers)
                    assert reply.status_code == (401 if guarded else 200)
    assert sum(path.startswith("/v1") for path in paths) > 15


def test_a_key_sees_only_its_own_jobs(hosts):
    headers = {"Idempotency-Key": "shared"}
    job = hosts.first.wait(hosts.first.submit("/v1/sweeps", SMALL_SWEEP, headers=headers))
    for name, link in job["links"].items():
        assert hosts.bob.request("POST" if name == "cancel" else "GET", link).status_code == 404
    assert hosts.bob.delete(job["links"]["self"]).status_code == 404
    own = hosts.bob.submit("/v1/sweeps", SMALL_SWEEP, headers=headers)
    assert [one["id"] for one in hosts.bob.get("/v1/jobs").json()["jobs"]] == [own["id"]]
    assert hosts.second.job(job) == job


def test_a_sweep_is_spread_over_both_workers_and_read_through_either_api(hosts):
    job = hosts.second.wait(hosts.first.submit("/v1/sweeps", LONG_SWEEP))
    result = hosts.second.result(job)
    assert result == hosts.first.result(job)
    assert result["summary"]["succeeded"] == 1000
    assert all(worker.told(job, "batch finished") for worker in hosts.workers)
    eventually(lambda: len(objects(hosts, job)) == 1)


def test_one_request_id_joins_the_logs_of_api_and_worker(hosts):
    job = hosts.first.submit("/v1/sweeps", SMALL_SWEEP, headers={"X-Request-Id": "trace-1"})
    hosts.first.wait(job)
    (accepted,) = hosts.apis[0].told(job, "job accepted")
    (succeeded,) = eventually(
        lambda: [line for one in hosts.workers for line in one.told(job, "job succeeded")]
    )
    assert accepted["request_id"] == succeeded["request_id"] == "trace-1"


def test_a_simulation_moves_to_the_other_host_through_the_store(hosts):
    undisturbed = hosts.first.submit("/v1/simulations", LONG_SIMULATION)
    job = hosts.first.submit("/v1/simulations", LONG_SIMULATION)
    (leaving,) = eventually(lambda: [w for w in hosts.workers if w.told(job, "checkpoint kept")])
    assert leaving.stop() == 0
    hosts.workers.sort(key=lambda worker: worker is leaving)
    fields = [hosts.second.result(hosts.second.wait(one))["fields"] for one in (job, undisturbed)]
    assert fields[0] == fields[1]
    assert hosts.workers[0].told(job, "resuming from a checkpoint")


def test_outages_are_told_and_no_secret_is(hosts):
    """The last test, since it stops the servers."""
    job = hosts.first.finish("/v1/sweeps", SMALL_SWEEP)
    hosts.s3_server.kill()
    replies = [hosts.first.get("/readyz"), hosts.first.get(job["links"]["result"])]
    assert all("store" in reply.json()["detail"] for reply in replies)
    hosts.redis.stop(signal.SIGKILL)
    replies += [hosts.first.get("/readyz"), hosts.first.post("/v1/sweeps", json=SMALL_SWEEP)]
    assert [reply.status_code for reply in replies] == [503] * 4
    replies += [hosts.first.get("/metrics"), hosts.first.get(f"/v1/jobs/x?key={ANN}")]
    hosts.workers[0].expect("upkeep is failing")
    told = [reply.text for reply in replies] + [p.output() for p in (*hosts.apis, *hosts.workers)]
    for secret in (ANN, BOB, REDIS_PASSWORD, S3_ID, S3_SECRET):
        assert secret not in "".join(told)
