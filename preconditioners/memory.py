"""The memory that a preconditioner holds."""

import gc
from typing import Any

import numpy as np


def bytes_held(root: Any) -> int:
    """Add up the NumPy arrays that can be reached from an object of this package. A shared array counts once."""
    total, seen, pending = 0, set(), [root]
    while pending:
        if id(item := pending.pop()) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, np.ndarray):
            if isinstance(item.base, np.ndarray):
                pending.append(item.base)
            else:
                total += item.nbytes
        elif isinstance(item, (list, tuple, dict)) or type(item).__module__.startswith((__package__, "scipy.sparse")):
            pending += gc.get_referents(item)
    return total
