"""The allocator of a process that only trains."""

import ctypes
import platform

# mallopt's parameters, from glibc's malloc.h.
_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8


def keep_freed_memory() -> None:
    """Have glibc reuse large blocks. Call it before any thread starts.

    XLA allocates its scratch memory anew for every step, and glibc would return each such block to
    the system, so that every step paid a page fault for each 4 KiB of it. This changes the whole
    process, so only commands call it.
    """
    if platform.libc_ver()[0] == "glibc":
        # One arena, because the further ones cannot hold a block over 64 MiB.
        for parameter, value in ((_ARENA_MAX, 1), (_MMAP_MAX, 0), (_TRIM_THRESHOLD, -1)):
            ctypes.CDLL(None).mallopt(parameter, value)
