"""Letting a worker reuse freed memory for the length of a run.

Dask's nanny tells glibc to hand back every freed block over 64 kB. Each temporary array is then
fetched anew from the kernel, page by page, which took a third of the workers' time.
"""

import ctypes
import os
import platform

# Numbers from glibc's malloc.h, and its default for the second.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _DEFAULT_MMAP = -1, -3, 128 * 1024
KEPT_BYTES, LARGEST_REUSED = 64 * 2**20, 20 * 2**20


def reuse_memory(on: bool) -> None:
    """Raise the nanny's threshold, or put it back. Only for a process that a nanny started.

    A nanny also sets the variable in its own process, perhaps a notebook, where it came too late to
    have any effect. glibc's defaults, once changed there, could not be restored.
    """
    threshold = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not threshold.isdigit() or platform.libc_ver()[0] != "glibc":
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_TRIM_THRESHOLD, KEPT_BYTES if on else int(threshold))
    libc.mallopt(_MMAP_THRESHOLD, LARGEST_REUSED if on else _DEFAULT_MMAP)
    if not on:
        libc.malloc_trim(0)
