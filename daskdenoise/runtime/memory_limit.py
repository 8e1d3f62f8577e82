"""How much memory this process may use. A container or a batch job has less than its machine."""

from contextlib import suppress
from pathlib import Path

import psutil

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_limit() -> int:
    """Return the least of the machine's memory and the limits of Linux's control groups.

    Dask reads only the top group, which misses a SLURM job's, and takes a second to import.
    """
    limits = [psutil.virtual_memory().total]
    for path in _limit_files():
        with suppress(OSError, ValueError):  # Absent, or "max".
            limits.append(int(path.read_text()))
    return min(limits)


def _limit_files() -> list[Path]:
    found = []
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            own = Path(group.lstrip("/"))
            for level in (own, *own.parents):
                if not controllers:  # Version 2.
                    found.append(_GROUPS / level / "memory.max")
                elif "memory" in controllers.split(","):
                    found.append(_GROUPS / "memory" / level / "memory.limit_in_bytes")
    return found
