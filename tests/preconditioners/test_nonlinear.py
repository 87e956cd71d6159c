"""Roots are known in advance: each right-hand side is made from the solution."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
import shapely

import ddflood
import meshing
import preconditioners as pc
from preconditioners import Run
from preconditioners.nonlinear.problem import Checked
from preconditioners.nonlinear.sweep import Sweep

SOLVERS = {
    "newton": lambda dd: pc.Newton(),
    "nks": pc.NewtonKrylovSchwarz,
    "nks, old factors": partial(pc.NewtonKrylovSchwarz, drift=0.5),
    "nras": pc.NonlinearRAS,
    "nras, coarse": partial(pc.NonlinearRAS, coarse=pc.Trefftz()),
    "two-step": pc.TwoStep,
    "raspen, one level": partial(pc.RASPEN, coarse=None),
    "raspen": pc.RASPEN,
    "raspen, geneo": partial(pc.RASPEN, coarse=pc.GenEO(count=3)),
    "aspin": pc.ASPIN,
    "anderson": pc.Anderson,
}


@pytest.fixture(scope="module")
def square():
    domain = meshing.perforate(shapely.box(0, 0, 1, 1), [shapely.box(0.4, 0.4, 0.55, 0.9)])
    return ddflood.Poisson(meshing.triangulate(domain, (3, 3), 1e-3))


@pytest.fixture(scope="module")
def root(square):
    x, y = square.points[~square.fixed].T
    return 0.3 + np.sin(3 * x) * y


@pytest.fixture(scope="module")
def degenerate(square, root):
    """At u = 0 the Jacobian is diagonal, and SciPy's product stores no more than that."""
    A, mass = square.A, square.b
    load = mass * root + A @ root**3
    return pc.NonlinearProblem(
        lambda u: mass * u + A @ np.maximum(u, 0) ** 3 - load,
        lambda u: sp.diags_array(mass) + A @ sp.diags_array(3 * np.maximum(u, 0) ** 2),
    )


@pytest.mark.parametrize("name", SOLVERS)
def test_every_solver_finds_the_root(square, degenerate, root, name):
    u0 = np.zeros(len(root))
    result = SOLVERS[name](square.decompose(0.1)).solve(degenerate, u0, rtol=1e-9)
    assert result.u == pytest.approx(root, abs=1e-5)
    assert result.residuals[-1] <= 1e-9 * result.residuals[0]
    assert (result.local_iterations > 0) == (not name.startswith(("newton", "nks")))
    assert not u0.any()


@pytest.mark.parametrize("name", ["raspen", "raspen, one level", "aspin"])
def test_an_exact_jacobian_solves_a_linear_problem_in_one_step(square, name):
    problem = pc.NonlinearProblem(lambda u: square.A @ u - square.b, lambda u: square.A)
    solver = SOLVERS[name](square.decompose(), linear_rtol=1e-12)
    assert solver.solve(problem, np.zeros(len(square.b)), rtol=1e-8).outer_iterations == 1


def test_on_a_linear_problem_nonlinear_ras_is_ras(square):
    """Boutilier (2024), remark 3.2."""
    A, b, dd = square.A, square.b, square.decompose()
    ours = pc.NonlinearRAS(dd).solve(pc.NonlinearProblem(lambda u: A @ u - b, lambda u: A), 0 * b, rtol=1e-3)
    assert ours.residuals == pytest.approx(
        pc.stationary(A, b, pc.Schwarz(A, dd, None, method="ras"), rtol=1e-3).residuals, rel=1e-2
    )


def test_the_sweeps_derivative_matches_finite_differences(square, degenerate, root):
    sweep, u = Sweep(square.decompose(), backtrack=True), root + 0.1
    run, x = Run(Checked(degenerate), pc.NonlinearResult(u)), np.random.default_rng(0).normal(size=len(u))
    differences = (sweep(run, u + 1e-5 * x) - sweep(run, u - 1e-5 * x)) / 2e-5
    sweep(run, u, differentiable=True)
    assert sweep.derivative(x) == pytest.approx(differences, abs=1e-4)


def test_backtracking_and_continuation_rescue_a_diverging_newton():
    """From |u| > 1.39, Newton's method on arctan u = 0 diverges."""
    problem = pc.NonlinearProblem(np.arctan, lambda u: sp.diags_array(1 / (1 + np.minimum(abs(u), 1e100) ** 2)))
    u0, dd = np.full(6, 3.0), pc.Decomposition.from_matrix(sp.eye_array(6), 2)
    with pytest.raises(pc.ConvergenceError):
        pc.Newton(backtrack=False).solve(problem, u0, max_iterations=5)
    for solver in (pc.Newton(), pc.NonlinearRAS(dd, backtrack=False)):
        assert solver.solve(problem, u0).u == pytest.approx(0, abs=1e-7)


def test_a_stencil_wider_than_the_decomposition_knows():
    A = sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(60, 60))
    far = sp.eye_array(60, k=7) / 4
    load = A @ np.ones(60) + far @ np.ones(60)
    problem = pc.NonlinearProblem(lambda u: A @ u + far @ u**2 - load, lambda u: A + far @ sp.diags_array(2 * u))
    assert pc.RASPEN(pc.Decomposition.from_matrix(A, 6)).solve(problem, np.zeros(60)).u == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("name", ["newton", "nks", "two-step", "raspen", "anderson"])
def test_no_convergence_raises_with_the_history(square, degenerate, root, name):
    with pytest.raises(pc.ConvergenceError, match="had to reach") as caught:
        SOLVERS[name](square.decompose()).solve(degenerate, 0 * root, max_iterations=1)
    assert len(caught.value.residuals) == 2


@pytest.mark.parametrize("name", ["newton", "nks", "two-step", "raspen", "anderson"])
def test_a_problem_with_no_root_or_a_nan_is_never_solved(square, name):
    solver, u0 = SOLVERS[name](square.decompose()), np.ones(len(square.b))
    with pytest.raises(pc.ConvergenceError, match="NaN"):
        solver.solve(pc.NonlinearProblem(lambda u: u * np.nan, lambda u: square.A), u0)
    with pytest.raises(pc.ConvergenceError):
        solver.solve(pc.NonlinearProblem(lambda u: u**2 + 1, lambda u: sp.diags_array(2 * u)), u0, max_iterations=3)


def test_a_wrong_shape_is_named(square):
    problem = pc.NonlinearProblem(lambda u: u[1:], lambda u: square.A)
    with pytest.raises(ValueError, match="the residual must have shape"):
        pc.RASPEN(square.decompose()).solve(problem, square.b)
