"""The memory use of this process."""

import ctypes
import sys


def release_free_memory() -> None:
    """Hand back to the system the memory that has been freed. GNU's allocator would keep it; others need no telling."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def peak_megabytes() -> float:
    """Return the largest resident set size so far, in MiB; or 0 on Windows, which has no `resource` module."""
    if sys.platform == "win32":
        return 0.0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
