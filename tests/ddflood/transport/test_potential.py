import numpy as np
import pytest

from ddflood import transport as tr
from ddflood.transport import FiniteCell, Spheres


def test_potential_flow_round_a_cylinder():
    """In the open, the speed at the side is U (1 + R² / r²). Far walls add a little."""
    flow = tr.potential_flow([(-12, 12)] * 2, Spheres([(0, 0)], 1), (2, 0), FiniteCell(24, 4, depth=5))
    assert flow(np.array([0, -1.5]), np.array([1.5, 0])) == pytest.approx(
        np.array([[2 + 2 / 2.25, 2 - 2 / 2.25], [0, 0]]), abs=0.03
    )
