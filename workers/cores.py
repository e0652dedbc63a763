"""How many cores this process may really use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
"""Through these a numerical library is told how many of them it may use."""


def available_cores(
    cgroups: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")
) -> int:
    """A container or a systemd unit sees every core of its host, but may have a quota of fewer."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return min([cores, *filter(None, map(_quota, _our_groups(cgroups, membership)))])


def _our_groups(cgroups: Path, membership: Path) -> Iterator[Path]:
    """With all the groups above them, whose quotas hold too."""
    yield cgroups
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            # Version 2 names no controller, and version 1 has a tree for each.
            if not controllers or "cpu" in controllers.split(","):
                group = Path(name.lstrip("/"))
                yield from (cgroups / controllers / each for each in (group, *group.parents))


def _quota(group: Path) -> int | None:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # Without a quota, the first word is "max" or -1.
            words = [word for name in names for word in (group / name).read_text().split()]
            quota, period = map(int, words)
            return math.ceil(quota / period) if quota > 0 else None
    return None
