import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad, mul

from ddflood import transport as tr
from ddflood.transport import FiniteCell, Problem, Value
from ddflood.transport.schemes import Forms


@pytest.mark.parametrize(
    "method", [tr.Q1(25, supg=True), FiniteCell(8, 3, depth=3, supg=True)], ids=["linear", "cubic"]
)
def test_supg_is_stable_in_short_steps_among_real_shapes(town, method):
    """With no source, the L² norm of the true solution can only fall."""
    box = [(60, 160), (60, 160)]
    flow = {"velocity": tr.potential_flow(box, town.buildings, (3, 2), method), "diffusivity": 0.02}
    sides = {"west": Value(0), "south": Value(0)}
    problem = Problem(
        box, initial=lambda x, y: np.sin(x / 5) * np.cos(y / 7), obstacles=town.buildings, boundaries=sides, **flow
    )
    first, *_, last = tr.evolve(problem, method, 30, step=0.1, theta=0.5)
    assert last.errors().l2 < first.errors().l2


def test_the_matrix_is_scikit_fems():
    def a(x, y, z):
        return [[1 + x * y, z / 4, 0 * x], [z / 4, 2 + z, 0 * x], [0 * x, 0 * x, 1 + x]]

    problem = Problem([(0, 1), (0, 2), (1, 2)], diffusivity=a, velocity=lambda x, y, z: (y, -x, z), reaction=3)
    space = tr.Q1((2, 3, 4)).function_space(problem)
    basis = skfem.Basis(skfem.MeshHex.init_tensor(*space.grid.lines), skfem.ElementHex1(), intorder=3)

    def form(u, v, w):
        (x, y, z), slope = w.x, grad(u)
        return dot(mul(np.array(a(x, y, z)), slope), grad(v)) + dot(np.array([y, -x, z]), slope) * v + 3 * u * v

    order = np.lexsort(basis.doflocs[::-1])
    theirs = skfem.BilinearForm(form).assemble(basis).toarray()[order][:, order]
    assert Forms(problem, space).operator(0.0).toarray() == pytest.approx(theirs, abs=1e-13)
