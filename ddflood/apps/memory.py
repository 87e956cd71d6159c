"""The peak memory use of this process."""

import sys


def peak_megabytes() -> float:
    """Return the largest resident set size so far, in MiB; or 0 on Windows, which has no `resource` module."""
    if sys.platform == "win32":
        return 0.0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
