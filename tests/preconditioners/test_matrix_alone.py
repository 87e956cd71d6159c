"""`Schwarz(A)` with its defaults. Solutions are judged by SciPy's residual, and iteration counts by PyAMG's."""

import time

import numba
import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import bicg, bicgstab, cg, gmres
from skfem.models import laplace, mass
from skfem.models.elasticity import linear_elasticity
from threadpoolctl import ThreadpoolController

import preconditioners as pc
from preconditioners import multilevel


def poisson(*shape):
    return sp.csr_array(pyamg.gallery.poisson(shape, format="csr"))


def shifted(A, shift):
    return sp.csr_array(A - shift * sp.eye_array(A.shape[0]))


def advected(n, speed=3.0):
    upwind = sp.eye_array(n) - sp.eye_array(n, k=-1)
    return sp.csr_array(poisson(n, n) + speed * sp.kronsum(upwind, 0.3 * upwind.T))


def random(A, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, A.shape[0]))
    return real + 1j * imaginary if A.dtype.kind == "c" else real


def iterations(A, M, krylov=cg, b=None):
    """Solve, check the true residual, and return the number of iterations."""
    b, steps = random(A) if b is None else b, []
    counting = {"callback_type": "pr_norm"} if krylov is gmres else {}
    x, _ = krylov(A, b, M=M, rtol=1e-8, maxiter=200, callback=steps.append, **counting)
    assert np.linalg.norm(b - A @ x) < 2e-8 * np.linalg.norm(b)
    return len(steps)


@pytest.fixture
def many_levels(monkeypatch):
    """Small matrices get as many levels as large ones."""
    monkeypatch.setattr(multilevel, "_DIRECT_UP_TO", 20)
    monkeypatch.setattr(multilevel, "_PLANAR_DIRECT_UP_TO", 20)


def rotated(angle):
    return pyamg.gallery.stencil_grid(pyamg.gallery.diffusion_stencil_2d(1e-3, angle), (70, 70), format="csr")


def with_jumps(n=70):
    k = 10.0 ** (6 * (np.arange(n + 1)[:, None] // 9 + np.arange(n) // 9) % 12).ravel()
    G = sp.kron(sp.eye_array(n + 1, n) - sp.eye_array(n + 1, n, k=-1), sp.eye_array(n))
    swap = np.arange(n * n).reshape(n, n).T.ravel()
    along = sp.csr_array(G.T @ sp.diags_array(k) @ G)
    return along + along[swap][:, swap]


@pytest.mark.parametrize(
    "A",
    [poisson(3000), poisson(70, 70), -poisson(70, 70), poisson(17, 17, 17), rotated(0), rotated(1.0), with_jumps()],
    ids=["line", "square", "negative", "cube", "anisotropic", "rotated", "jumps"],
)
def test_about_as_few_iterations_as_smoothed_aggregation(A):
    M, sign = pc.Schwarz(A), np.sign(A.diagonal()[0])
    peer = pyamg.smoothed_aggregation_solver(sp.csr_matrix(sign * A)).aspreconditioner()
    assert iterations(A, M) <= 1.5 * iterations(sign * A, peer)


@pytest.mark.usefixtures("many_levels")
def test_many_levels_are_symmetric_and_definite_and_keep_the_count():
    A = poisson(32, 32)
    M = pc.Schwarz(A)
    dense = M @ np.eye(A.shape[0])
    assert "3 levels" in str(M)
    assert dense == pytest.approx(dense.T, abs=1e-11)
    # For the multiplicative method, theory puts the spectrum of M A in (0, 1].
    spectrum = np.linalg.eigvalsh((L := np.linalg.cholesky(A.toarray())).T @ dense @ L)
    assert 0.5 < spectrum.min() <= spectrum.max() < 1 + 1e-9
    large = pc.Schwarz(B := poisson(200, 200))
    assert "4 levels" in str(large)
    assert iterations(B, large) <= iterations(A, M) + 3


@pytest.mark.usefixtures("many_levels")
@pytest.mark.parametrize("A", [advected(40), shifted(advected(40, 0.5), 0.05 - 0.05j), shifted(poisson(40, 40), 0.1j)])
def test_the_transposes_of_many_levels(A):
    M, u, v = pc.Schwarz(A), random(A, 1), random(A, 2)
    assert "3 levels" in str(M)
    assert u @ (M @ v) == pytest.approx((M.T @ u) @ v, rel=1e-9)
    assert np.vdot(u, M @ v) == pytest.approx(np.vdot(M.H @ u, v), rel=1e-9)
    assert iterations(A, M, bicg) < 20


@pytest.mark.usefixtures("many_levels")
def test_an_update_reaches_every_level_and_the_transpose():
    M, r = pc.Schwarz(A := advected(40)), random(A)
    before = M @ r, M.T @ r
    M.update(4 * A)
    assert M @ r == pytest.approx(before[0] / 4)
    assert M.T @ r == pytest.approx(before[1] / 4)
    M.update(B := sp.csr_array(A + sp.coo_array(([-0.1], ([3], [1500])), A.shape)))
    assert iterations(B, M, gmres) < 15


def test_a_hermitian_matrix_in_our_own_krylov_methods():
    A = poisson(40, 40).astype(complex)
    A = sp.csr_array(np.exp(0.02j) * sp.triu(A, 1) + np.exp(-0.02j) * sp.tril(A, -1) + sp.diags_array(A.diagonal()))
    M, b = pc.Schwarz(A), random(A)
    exact = np.linalg.solve(A.toarray(), b)
    for krylov in pc.cg, pc.gmres, pc.stationary:
        assert krylov(A, b, M, rtol=1e-10).x == pytest.approx(exact, abs=1e-7)


def test_rigid_motions_make_elasticity_as_easy_as_for_multigrid():
    A, B = pyamg.gallery.linear_elasticity((50, 50))
    peer = iterations(A, pyamg.smoothed_aggregation_solver(A, B).aspreconditioner())
    M = pc.Schwarz(A, near_null=B)
    assert iterations(A, M) <= 1.2 * peer
    assert np.array_equal(M @ (r := random(A)), pc.Schwarz(A.tocsr(), near_null=B, block_size=2) @ r)
    assert iterations(A, M) <= iterations(A, pc.Schwarz(A)) < iterations(A, pc.Schwarz(A.tocsr()))


@pytest.mark.parametrize("coarse", [pc.Trefftz(), pc.Nicolaides(), pc.LowEnergy()])
def test_each_coarse_space_takes_the_near_null_space(coarse):
    A, B = pyamg.gallery.linear_elasticity((50, 50), format="csr")
    dd = pc.Decomposition.from_matrix(A, np.arange(5000) // 500 * 10 + np.arange(5000) % 100 // 10, layers=1)
    assert iterations(A, pc.Schwarz(A, dd, coarse, near_null=B)) < 0.8 * iterations(A, pc.Schwarz(A, dd, None))


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"near_null": np.ones((3, 100))}, ValueError, r"shape \(100, modes\)"),
        ({"near_null": np.zeros(100)}, ValueError, "all zero"),
        ({"near_null": np.full(100, 1j)}, TypeError, "the matrix is real"),
        ({"block_size": 3}, ValueError, "divides the 100 unknowns"),
        ({"method": "ras", "correction": "symmetric"}, ValueError, "needs the multiplicative method"),
    ],
)
def test_a_wrong_description_of_a_system(arguments, error, cause):
    with pytest.raises(error, match=cause):
        pc.Schwarz(poisson(10, 10), **arguments)


@pytest.mark.parametrize(
    ("mesh", "element"),
    [
        (skfem.MeshQuad().refined(4), skfem.ElementQuad2()),
        (skfem.MeshTri().refined(3), skfem.ElementTriP4()),
        (skfem.MeshTet().refined(3), skfem.ElementTetP1()),
        (skfem.MeshHex().refined(3), skfem.ElementHex1()),
        (skfem.MeshTri().refined(4), skfem.ElementVector(skfem.ElementTriP2())),
        (skfem.MeshHex().refined(3), skfem.ElementVector(skfem.ElementHex1())),
    ],
    ids=lambda part: type(part).__name__,
)
def test_any_mesh_of_scikit_fem(mesh, element):
    basis, vector = skfem.Basis(mesh, element), isinstance(element, skfem.ElementVector)
    fixed, whole = (
        basis.get_dofs(lambda x: x[0] == 0).all(),
        (linear_elasticity() if vector else laplace).assemble(basis),
    )
    A = skfem.condense(whole, D=fixed, expand=False)
    dd = pc.Decomposition.from_mesh(basis.doflocs.T, basis.element_dofs.T, 48, fixed, overlap=0, layers=0)
    assert dd.weights.sum(axis=0) == pytest.approx(1)
    assert iterations(A, pc.Schwarz(A, dd, method="additive")) < iterations(
        A, pc.Schwarz(A, dd, None, method="additive")
    )
    if vector:
        modes = pc.Decomposition.from_mesh(basis.doflocs.T, basis.element_dofs.T, 2).near_null
        assert np.linalg.matrix_rank(modes) == {2: 3, 3: 6}[mesh.dim()]
        assert whole @ modes == pytest.approx(0, abs=1e-10)


def test_a_floating_problem_and_a_nearly_floating_one():
    basis = skfem.Basis(skfem.MeshTri().refined(6), skfem.ElementTriP1())
    A, b = laplace.assemble(basis), np.sin(np.arange(basis.N))
    assert iterations(A, pc.Schwarz(A), b=b - b.mean()) < 15
    assert iterations(A := A + 1e-2 * mass.assemble(basis), pc.Schwarz(A)) < 15


def test_an_unknown_that_touches_all_others():
    n = 2500
    A = sp.block_array([[shifted(poisson(50, 50), -1e-3), np.full((n, 1), -1e-3)], [np.full((1, n), -1e-3), [[3.0]]]])
    assert iterations(A, pc.Schwarz(A)) < 15


def test_a_saddle_point_problem_gets_large_subdomains():
    K, B = poisson(30, 30), sp.eye_array(900).tocsr()[::9]
    M = pc.Schwarz(A := sp.block_array([[K, B.T], [B, None]], format="csr"))
    assert "zeros or both signs" in str(M)
    assert iterations(A, M, gmres) < 40


@pytest.mark.parametrize(("shift", "choice"), [(0.4 - 0.2j, "one level sufficed"), (0.4 - 0.002j, "one LU")])
def test_short_waves_get_no_coarse_level(shift, choice):
    M = pc.Schwarz(A := shifted(poisson(100, 100), shift))
    assert choice in str(M)
    assert iterations(A, M, bicgstab) < 10


def test_threads_change_no_bit_and_blas_gets_its_own_back():
    def blas_threads():
        return [library["num_threads"] for library in ThreadpoolController().select(user_api="blas").info()]

    def apply(threads):
        numba.set_num_threads(threads)
        return pc.Schwarz(A) @ random(A)

    A = poisson(120, 120)
    time.sleep(1)  # an earlier test may still hold BLAS
    before = blas_threads()
    assert np.array_equal(apply(1), apply(numba.config.NUMBA_NUM_THREADS))
    deadline = time.monotonic() + 120
    while blas_threads() != before and time.monotonic() < deadline:
        time.sleep(0.1)
    assert blas_threads() == before
