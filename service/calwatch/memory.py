"""How much memory this process may use, and how it gives back what it has freed."""

import ctypes
import os
import sys
from contextlib import suppress
from pathlib import Path

# Where a container's memory limit is kept, under cgroups v2 and v1.
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# The bytes that are assumed on Windows, which has none of the calls below.
_IF_UNKNOWN = 64 * 10**9


def memory_limit() -> int:
    """Return the least of the machine's memory, the container's and the process's own cap, in bytes."""
    if sys.platform == "win32":
        return _IF_UNKNOWN
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    # A resource with no limit reports -1.
    return min(limit for limit in limits if limit > 0)


def give_back_memory() -> None:
    """Return freed memory to the system. Only glibc needs telling, since it keeps some for each thread."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
