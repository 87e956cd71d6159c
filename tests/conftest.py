import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

import ddflood
import meshing

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    folder = os.environ.get("DDFLOOD_REFERENCE_DATA")
    if not folder:
        pytest.skip("needs the reference data: set DDFLOOD_REFERENCE_DATA to its folder")
    return Path(folder)


@pytest.fixture(scope="session")
def town():
    return meshing.SyntheticDistrict((300, 300), seed=3)


@pytest.fixture(scope="session")
def town_mesh(town):
    return meshing.triangulate(meshing.perforate(town.outline, town.footprints), (4, 4), max_area=30)


@pytest.fixture(scope="session")
def poisson(town_mesh):
    return ddflood.Poisson(town_mesh)


@pytest.fixture(scope="session")
def mpiexec():
    """Runs Python on some ranks. With DDFLOOD_REQUIRE_MPI set, a missing MPI is a failure."""
    program = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    if not (program and find_spec("petsc4py") and find_spec("mpi4py")):
        (pytest.fail if os.environ.get("DDFLOOD_REQUIRE_MPI") else pytest.skip)("needs the extra mpi, and mpiexec")
    # Waiting ranks must give way, as there may be more of them than cores.
    variables = os.environ | {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1", "NUMBA_NUM_THREADS": "1"}

    def run(ranks, *arguments):
        command = [program, "-n", str(ranks), sys.executable, *map(str, arguments)]
        return subprocess.run(
            command, env=variables | {"MPIEXEC_TIMEOUT": "400"}, capture_output=True, text=True, check=False
        )

    return run
