import numpy as np
import pytest

from ddflood import transport as tr
from ddflood.transport import FiniteCell, Problem, Value


def layer(peclet):
    """On ten cells. The solution is x − (e^(x/a) − 1) / (e^(1/a) − 1)."""
    a = 0.05 / peclet
    problem = Problem((0, 1), velocity=1, diffusivity=a, source=1, boundaries={"all": Value(0)})
    return problem, lambda x: x - np.expm1(x / a) / np.expm1(1 / a)


def test_cais_largest_stable_peclet_numbers():
    published = [1, 2.322185, 3.646738, 4.971786, 6.297019, 7.622340]
    assert [tr.stable_peclet(p) for p in range(1, 12, 2)] == pytest.approx(published, abs=2e-6)
    assert (tr.stable_peclet(4), [tr.degree_for(peclet) for peclet in (0, 1, 2.3, 2.4, 5)]) == (np.inf, [1, 1, 3, 5, 9])
    with pytest.raises(ValueError, match="smaller cells"):
        tr.degree_for(100)


@pytest.mark.parametrize(("peclet", "oscillates"), [(3.6, False), (3.7, True)])
def test_the_vertices_oscillate_just_beyond_the_limit(peclet, oscillates):
    assert (tr.solve(layer(peclet)[0], FiniteCell(10, 5))(0.9) > 0.9) == oscillates


@pytest.mark.parametrize("peclet", [1e-4, 0.5, 2.5, 30])
def test_supg_is_nodally_exact(peclet):
    (problem, exact), x = layer(peclet), np.linspace(0, 1, 11)
    assert tr.solve(problem, tr.Q1(10, supg=True))(x) == pytest.approx(exact(x), abs=1e-10)
