"""The cores and the memory that this process may use, within the limits of its control groups."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

CGROUP_MOUNT = Path("/sys/fs/cgroup")
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")


def machine_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for folder in _cgroup_folders("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # Without a limit, the quota is "max" or -1.
                quota, period = map(int, " ".join((folder / name).read_text() for name in files).split())
                cores = min(cores, max(1, round(quota / period))) if quota > 0 else cores
    return cores


def machine_memory() -> int:
    """In bytes."""
    memory = psutil.virtual_memory().total
    for folder in _cgroup_folders("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                memory = min(memory, int((folder / name).read_text()))
    return memory


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's control group and every group above it, in version 2 and version 1. Any of them may set a limit.

    A container sees its own group as the root. Under systemd or Slurm, the limit is on a group further down.
    """
    yield from (CGROUP_MOUNT, CGROUP_MOUNT / controller)
    with suppress(OSError, ValueError):
        for line in CGROUP_MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = PurePosixPath(path.lstrip("/"))
                mount = CGROUP_MOUNT / controller if controllers else CGROUP_MOUNT
                yield from (mount / level for level in (group, *group.parents))
