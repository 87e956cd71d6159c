"""What the tests and the examples in docstrings share: what is collected, and when a test may be skipped."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent

# The tests run in two processes. BLAS's threads spin while they wait, and would take the other's core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# These modules cannot be imported without an extra, so an example in them is only for reading.
collect_ignore = ["preconditioners/petsc", "ddflood/apps/flood/mpi.py", "ddflood/elliptic/training.py"]


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as a failure")


def pytest_ignore_collect(collection_path):
    """Import only test files, and modules that have an example.

    Otherwise --doctest-modules imports every file, with the programs that tests start and whatever those need.
    """
    if collection_path.suffix != ".py" or collection_path.name.startswith("test_"):
        return None
    is_helper = collection_path.is_relative_to(ROOT / "tests")
    return True if is_helper or ">>>" not in collection_path.read_text(encoding="utf-8") else None


@pytest.hookimpl(tryfirst=True)  # before -m selects by the markers
def pytest_collection_modifyitems(items):
    for item in items:
        for fixture, marker in {"mpiexec": "mpi", "jax": "learn"}.items():
            if fixture in item.fixturenames:
                item.add_marker(marker)


def pytest_runtest_setup(item):
    if item.get_closest_marker("learn"):
        pytest.importorskip("jax", reason="needs the extra learn")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """Fail a skipped test that no run of the suite would reach: the extras are tested by their markers."""
    report = yield
    if report.skipped and not hasattr(report, "wasxfail"):
        reason = report.longrepr[2]
        is_marked = item.get_closest_marker("mpi") or item.get_closest_marker("learn")
        if item.config.getoption("--no-skips"):
            report.outcome, report.longrepr = "failed", f"{reason}, but --no-skips is given"
        elif not is_marked and any(word in reason for word in ("extra", "jax", "optax", "mpi4py", "petsc4py")):
            report.outcome, report.longrepr = "failed", f"{reason}; mark the test with mpi or learn"
    return report


@pytest.fixture(autouse=True)
def _run_examples_in_an_empty_folder(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
