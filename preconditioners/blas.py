"""Keeps the threads of BLAS off the cores while a foreign Krylov method applies a threaded preconditioner.

SciPy's solvers take their inner products by BLAS, whose threads then spin for some 30 ms in wait for more work. That
makes the threaded kernels which follow up to five times as slow. So BLAS is held to one thread from each application
until a short time has passed without another, and then gets its threads back.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from .compiled import n_threads

_PAUSE = 0.2  # s, plus the time that the last application took
_SHORTEST = 10_000  # BLAS takes shorter vectors on one thread anyway

_lock = threading.Lock()
_until: float | None = None  # the time at which the hold ends, or None if there is none


@contextmanager
def single_threaded_blas(size: int) -> Iterator[None]:
    """Return a context for one application of a preconditioner with `size` unknowns."""
    global _until
    if size < _SHORTEST or n_threads() == 1:
        yield
        return
    start = time.monotonic()
    with _lock:
        if _until is None:
            threading.Thread(target=_release, args=(_libraries().limit(limits=1),), daemon=True).start()
        _until = start + 3600
    try:
        yield
    finally:
        with _lock:
            _until = _until and 2 * time.monotonic() - start + _PAUSE


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _release(limit: Any) -> None:
    global _until
    while True:
        time.sleep(_PAUSE)
        with _lock:
            if _until is None or time.monotonic() > _until:
                limit.restore_original_limits()
                _until = None
                return
