"""The released commit, unpacked beside this one, and either of them as a running service."""

import io
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tests.live import ROOT, Client, Process, eventually, temporary_deployment
from workers.cores import available_cores

RELEASED = "3869033"


@contextmanager
def released() -> Iterator[Path]:
    archive = subprocess.run(["git", "archive", RELEASED], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise SystemExit(f"This benchmark needs a clone that holds commit {RELEASED}.")
    with tempfile.TemporaryDirectory(prefix="epiwave-released-") as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


@contextmanager
def serving(root: Path, **more: object) -> Iterator[tuple[Process, Client]]:
    """`epiwave serve` from the checkout in `root`, with a worker for each core, all ready."""
    if not (root / "service").is_dir():  # Python would quietly take the installed one.
        raise SystemExit(f"{root} is not a checkout of epiwave.")
    slots = available_cores()
    settings = {"concurrency": slots, "log_level": "debug", "PYTHONPATH": root.resolve()}
    with temporary_deployment(**settings, **more) as deployment:
        server = deployment.serve()
        client = deployment.client(server)
        eventually(lambda: server.output().count("pool child ready") == slots)
        yield server, client
