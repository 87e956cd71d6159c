"""The tests run in two processes. This must be set before NumPy and numba load."""

import os
from pathlib import Path

# Threads that spin while they wait would take the other process's core.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if worker := os.environ.get("PYTEST_XDIST_WORKER"):  # numba's cache has no lock
    os.environ["NUMBA_CACHE_DIR"] = str(Path(__file__).parent / ".pytest_cache" / "numba" / worker)
