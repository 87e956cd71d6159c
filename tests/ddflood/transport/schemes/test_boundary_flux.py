from dataclasses import replace

import numpy as np
import pytest

from ddflood import transport as tr
from ddflood.transport import FiniteCell, Problem, Spheres, Value
from ddflood.transport.schemes import Forms


@pytest.mark.parametrize("method", [tr.Q1(30), FiniteCell(9, 3, depth=3)], ids=["linear", "cubic"])
@pytest.mark.parametrize("wind", [(1, 0), (1, 1), (-1, 0.3)], ids=str)
def test_a_potential_flow_makes_no_energy_in_slivers_of_cells_or_at_the_sides(town, method, wind):
    """With no diffusion, no eigenvalue can then have a growing mode."""
    box = [(60, 160), (60, 160)]
    flow = tr.potential_flow(box, town.buildings, wind, method)
    problem = Problem(box, velocity=flow, obstacles=town.buildings, boundaries={"west": Value(0)})
    L = Forms(problem, method.function_space(problem)).operator(0.0).toarray()
    assert np.linalg.eigvalsh(L + L.T).min() > -1e-10 * abs(L).max()


def test_only_the_conservative_form_piles_up_against_a_wall():
    """Against a wall at x = 1, no total flux means u = exp(x c / a), and no diffusive flux u = 1."""
    wall = Problem((0, 1.3), velocity=2, diffusivity=1, obstacles=Spheres([[1.5]], 0.5), boundaries={"west": Value(1)})
    ends = [tr.solve(replace(wall, conservative=form), FiniteCell(2, 7))(0.99) for form in (False, True)]
    assert ends == pytest.approx([1, np.exp(1.98)], rel=1e-5)
