import numpy as np
import pytest
import shapely
from scipy.sparse.linalg import spsolve

import ddflood
import meshing
import preconditioners as pc


def exact(x, y):
    """No flux through the sides of the hole, which lie where its derivatives are zero."""
    return np.cos(np.pi * x) * np.cos(np.pi * y)


def gradient(x, y):
    return -np.pi * np.sin(np.pi * x) * np.cos(np.pi * y), -np.pi * np.cos(np.pi * x) * np.sin(np.pi * y)


def problem(degree, max_area):
    domain = meshing.perforate(shapely.box(0, 0, 3, 3), [shapely.box(1, 1, 2, 2)])
    mesh = meshing.triangulate(domain, (4, 4), max_area)
    return ddflood.Poisson(mesh, degree, source=lambda x, y: 2 * np.pi**2 * exact(x, y), boundary=exact)


@pytest.mark.parametrize("degree", [1, 2])
def test_orders_of_convergence(degree):
    problems = problem(degree, 0.016), problem(degree, 0.001)
    errors = [p.errors(pc.gmres(p.A, p.b, pc.Schwarz(p.A, p.decompose())).x, exact, gradient) for p in problems]
    assert np.log(np.divide(*errors)) / np.log(4) == pytest.approx([degree + 1, degree], abs=0.3)


def test_with_bubbles_the_trefftz_solution_tends_to_the_fine_one():
    p = problem(1, 0.002)
    fine = spsolve(p.A, p.b)

    def error(refinement, bubbles):
        difference = p.approximate(pc.Trefftz(refinement=refinement), bubbles=bubbles) - fine
        return np.sqrt(difference @ p.A @ difference / (fine @ p.A @ fine))

    assert error(0, True) > error(1, True) > error(2, True) > 1e-10 > error(6, True)
    assert error(6, False) > 0.1


def test_a_part_with_no_fixed_node_is_named():
    mesh = meshing.triangulate(meshing.perforate(shapely.box(0, 0, 3, 3), [shapely.box(1, 0, 2, 3)]), (1, 2), 0.05)
    with pytest.raises(ValueError, match="has no fixed node"):
        ddflood.Poisson(mesh, fixed=mesh.points[:, 0] == 0).approximate(pc.Trefftz())
