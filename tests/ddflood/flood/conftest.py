import numpy as np
import pytest
import shapely

import ddflood
import meshing


@pytest.fixture(scope="session")
def field():
    """100 m by 40 m of open ground."""
    return meshing.triangulate(meshing.perforate(shapely.box(0, 0, 100, 40)), (4, 2), max_area=12)


@pytest.fixture(scope="session")
def nearest(field):
    return lambda x, y: int(np.argmin(np.hypot(*(field.points - (x, y)).T)))


@pytest.fixture(scope="session")
def on_field(field):
    """Makes a fine or a coarse model of the field, with Manning's n = 0.03."""

    def make(bed=0.0, boundaries=(), coarse=False, **parts):
        mesh, rest = (field.points, field.triangles), (bed, ddflood.Friction.manning(0.03), boundaries)
        if coarse:
            return ddflood.TrefftzGalerkin(*mesh, field.subdomain, *rest, **parts)
        return ddflood.DiffusiveWave(*mesh, *rest, **parts)

    return make
