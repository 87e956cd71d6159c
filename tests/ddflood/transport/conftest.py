import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest


@pytest.fixture(scope="session")
def cases():
    """The papers' problems and their exact solutions."""
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/transport_cases.py")))
