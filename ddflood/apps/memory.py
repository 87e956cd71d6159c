"""The memory that this process has needed."""

import sys


def peak_megabytes() -> float:
    """0 on Windows, which does not say."""
    if sys.platform == "win32":
        return 0.0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
