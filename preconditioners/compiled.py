"""How kernels are compiled, and the array types that they take.

A threaded kernel gives each result to one thread and sums in a fixed order, so its output does not depend on
the number of threads. Work that comes in uneven pieces is dealt round to `n_threads()` threads like cards.

Hot kernels take unsigned indices, which spares numba's test for a negative index on every access.
numba's cache does not see edits to a callee in another file, so a kernel calls only those in its own.
"""

import atexit
import os
import shutil
import tempfile
import warnings
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Indices = NDArray[np.int32]
Unsigned = NDArray[np.uint32]
Mask = NDArray[np.bool_]


def _find_a_cache() -> None:
    """numba tries NUMBA_CACHE_DIR, the install folder and the user's cache, and raises if it can write in none."""
    try:
        numba.njit(cache=True)(_find_a_cache)
    except RuntimeError:
        warnings.warn(
            "no folder can keep the compiled kernels, so each run compiles; set NUMBA_CACHE_DIR", stacklevel=2
        )
        os.environ["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR = tempfile.mkdtemp(prefix="ddflood-")
        atexit.register(shutil.rmtree, numba.config.CACHE_DIR, ignore_errors=True)


_find_a_cache()
_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}
kernel = numba.njit(**_OPTIONS)
threaded = numba.njit(parallel=True, **_OPTIONS)
# May reorder its sums, and so use vector instructions.
reducing = numba.njit(**{**_OPTIONS, "fastmath": {"contract", "nsz", "reassoc"}})


def n_threads() -> int:
    return int(numba.get_num_threads())


def unsigned(indices: NDArray[Any]) -> Unsigned:
    return np.ascontiguousarray(indices, dtype=np.int32).view(np.uint32)


def offsets_of(counts: NDArray[Any]) -> Indices:
    """Where each of a run of pieces starts, and where the last one ends."""
    if counts.sum(dtype=np.int64) >= 2**31:
        raise MemoryError("more than 2³¹ entries in one array: use more ranks, or smaller subdomains")
    offsets = np.zeros(len(counts) + 1, dtype=np.int32)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def row_indices(offsets: Indices) -> Indices:
    """The piece that each entry belongs to."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))
