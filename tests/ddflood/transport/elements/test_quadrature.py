import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from ddflood import transport as tr
from ddflood.transport import FiniteCell, Problem, Spheres


@settings(max_examples=10)
@given(st.lists(st.floats(0.05, 0.95), min_size=3, max_size=3), st.floats(0.1, 0.3))
def test_cut_cells_measure_what_obstacles_leave(place, size):
    """A wall is placed to within a quarter of a leaf, which is 1/24 wide."""
    (x, y, z), inner = place, 0.35 + 0.3 * np.array(place)
    for obstacles, volume, surface in (
        (Spheres([inner], size), 4 / 3 * np.pi * size**3, 4 * np.pi * size**2),
        (tr.Buildings(shapely.box(-1, y, x, 2), z), x * (1 - y) * z, x * (1 - y) + (x + 1 - y) * z),
    ):
        start = next(tr.evolve(Problem([(0, 1)] * 3, obstacles=obstacles, initial=1), FiniteCell(3, 2), 1))
        assert 1 - start.balance.stored == pytest.approx(volume, abs=surface / 96)
