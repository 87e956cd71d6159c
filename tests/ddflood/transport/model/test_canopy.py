import numpy as np
import pytest
import shapely
from numpy import exp

from ddflood import transport as tr


def test_the_canopy_has_patels_wind():
    canopy = tr.Canopy(tr.Buildings(shapely.box(0, 0, 1, 1), 10), friction_velocity=0.35, mixing=1, direction=180)
    x, y, z = np.array([[5, 5, 15], [5, 5, 60], [0.5, 0.5, 9], [0.5, 0.5, 15]], dtype=float).T
    east, north, _ = canopy.velocity(x, y, z)
    assert (east.tolist(), north) == ([0] * 4, pytest.approx([4 * exp(-0.5), 0.875 * np.log(121), 0, 4 * exp(-0.5)]))
    assert canopy.diffusivity(x, y, z).tolist() == [15, 60, 1e4, 15]
    assert tr.Canopy().wind(np.array([30, 30 + 1e-9])) == pytest.approx(4)
