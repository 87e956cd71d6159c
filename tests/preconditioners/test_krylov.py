import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve

import preconditioners as pc


@given(st.integers(1, 60), st.integers(0, 999), st.integers(1, 4), st.integers(3, 70))
def test_gmres_solves_random_sparse_systems(size, seed, parts, restart):
    random = np.random.default_rng(seed)
    A = sp.csr_array(random.normal(size=(size, size)) * (random.random((size, size)) < 0.1))
    A = A + sp.diags_array(abs(A).sum(axis=1) + abs(A).sum(axis=0) + 1)
    b = random.normal(size=size)
    M = pc.Schwarz(A, pc.Decomposition.from_matrix(A, min(parts, size)))
    result = pc.gmres(A, b, M, rtol=1e-11, restart=restart)
    assert result.x == pytest.approx(np.linalg.solve(A.toarray(), b), abs=1e-9)
    assert result.residuals[-1] <= 1e-11 * np.linalg.norm(b)


def test_gmres_needs_one_iteration_for_each_distinct_eigenvalue():
    A = sp.diags_array(np.repeat([1.0, 2, 5, 9], 10))
    assert pc.gmres(A, np.ones(40), rtol=1e-12).iterations == 4
    assert pc.gmres(A, np.zeros(40)).iterations == 0
    assert pc.gmres(A, np.ones(40), x0=1 / A.diagonal()).iterations == 0


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_of_b_does_not_matter(scale):
    assert pc.gmres(sp.diags_array([2.0, 4.0]), [scale, scale]).x / scale == pytest.approx([0.5, 0.25])


def test_cg_estimates_the_condition_number():
    A = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(200, 200)).tocsr()
    M = pc.Schwarz(A, pc.Decomposition.from_matrix(A, 10), pc.Nicolaides(), method="additive")
    dense = M @ np.eye(200)
    assert dense == pytest.approx(dense.T)
    eigenvalues = np.linalg.eigvals(dense @ A.toarray()).real
    result = pc.cg(A, np.random.default_rng(0).normal(size=200), M, rtol=1e-10)
    assert result.condition == pytest.approx(eigenvalues.max() / eigenvalues.min(), rel=0.02)


@pytest.mark.parametrize(
    ("solve", "options"),
    [
        (pc.cg, {"method": "additive"}),
        (pc.stationary, {"correction": "hybrid"}),
        (pc.stationary, {"method": "multiplicative"}),
    ],
)
def test_solutions_match_superlu(poisson, solve, options):
    result = solve(poisson.A, poisson.b, pc.Schwarz(poisson.A, poisson.decompose(), **options), rtol=1e-10)
    assert result.x == pytest.approx(spsolve(poisson.A, poisson.b), rel=1e-7)


@pytest.mark.parametrize("solve", [pc.gmres, pc.cg, pc.stationary])
def test_no_convergence_raises_with_the_history(poisson, solve):
    with pytest.raises(pc.ConvergenceError, match="did not converge") as caught:
        solve(poisson.A, poisson.b, None, max_iterations=5)
    assert len(caught.value.residuals) == 6


def test_unfit_systems_are_refused(poisson):
    with pytest.raises(ValueError, match="symmetric preconditioner"):
        pc.cg(poisson.A, poisson.b, pc.Schwarz(poisson.A, method="ras"))
    with pytest.raises(ValueError, match="NaN"):
        pc.gmres(poisson.A, np.nan * poisson.b)
    with pytest.raises(pc.ConvergenceError):
        pc.gmres(sp.diags_array([0.0, 1.0]), [1.0, 0.0])
