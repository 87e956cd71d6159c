import os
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
