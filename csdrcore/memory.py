"""Refuses work that would not fit in memory."""

import sys
from pathlib import Path

import psutil

from csdrcore.errors import MemoryLimitError

_NOT_WORTH_ASKING = 2e7  # bytes; asking the system takes as long as a small conversion
_CGROUP_FILES = (
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon"),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "/sys/fs/cgroup/memory/memory.stat", "total_rss"),
)


def available_bytes() -> float:
    """The least of the machine's free memory, and what a container or an address-space limit leaves."""
    limits = [float(psutil.virtual_memory().available)]
    for limit_file, usage_file, key in _CGROUP_FILES:
        try:
            usage = dict(line.split() for line in Path(usage_file).read_text().splitlines())
            limits.append(float(Path(limit_file).read_text()) - float(usage[key]))
        except (OSError, ValueError, KeyError):
            continue  # no such container, or no limit in it
    if sys.platform == "linux":
        process = psutil.Process()
        cap = process.rlimit(psutil.RLIMIT_AS)[0]
        if cap != psutil.RLIM_INFINITY:
            limits.append(cap - process.memory_info().vms)
    return max(min(limits), 0.0)


def require_memory(needed: float, limit_gb: float | None, advice: str, *, exact: bool = True) -> None:
    if limit_gb is None and needed < _NOT_WORTH_ASKING:
        return
    limit = available_bytes() if limit_gb is None else limit_gb * 1e9
    if needed > limit:
        raise MemoryLimitError(
            f"this needs {'about' if exact else 'at least'} {needed / 1e9:.3g} GB of memory, and "
            f"{limit / 1e9:.3g} GB is {'available' if limit_gb is None else 'the limit'}; {advice}"
        )
