"""The count of cores, from files laid out as the kernel does."""

import os

import pytest

from workers.cores import available_cores

ALL = len(os.sched_getaffinity(0))
OLD = "3:cpuset:/\n2:cpu,cpuacct:/docker/a"


def version_1(group, quota):
    return {f"{group}/cpu.cfs_quota_us": quota, f"{group}/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        (None, {}, ALL),
        (None, {"cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, ALL),
        ("0::/", {"cpu.max": "900000000 100000"}, ALL),
        ("0::/", {"cpu.max": "150000 100000"}, min(ALL, 2)),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "100000 100000"}, 1),
        ("0::/a/b", {"a/c/cpu.max": "100000 100000"}, ALL),
        (OLD, version_1("cpu,cpuacct/docker/a", "-1"), ALL),
        (OLD, version_1("cpu,cpuacct/docker/a", "100000"), 1),
        # Inside a container, its own group is mounted as the top of the tree.
        (OLD, version_1("cpu,cpuacct", "100000"), 1),
    ],
)
def test_a_quota_bounds_the_cores(tmp_path, membership, files, cores):
    for name, text in (files | ({"membership": membership} if membership else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert available_cores(tmp_path, tmp_path / "membership") == cores


def test_affinity_bounds_the_cores():
    usual = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(usual)})
    try:
        assert available_cores() == 1
    finally:
        os.sched_setaffinity(0, usual)
