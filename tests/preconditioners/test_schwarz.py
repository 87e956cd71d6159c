"""Each preconditioner against its formula, written with SciPy's matrices and SuperLU."""

import subprocess
import sys

import numba
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import gmres, splu, spsolve

import preconditioners as pc
from preconditioners.sparse import Pattern


def skewed(A, seed=0):
    """Not symmetric, but still diagonally dominant."""
    B = sp.csr_array(A, copy=True)
    B.data *= np.random.default_rng(seed).uniform(0.5, 1, B.nnz)
    B.setdiag(A.diagonal())
    return B


def local_solve(A, dd, j, r):
    x = np.zeros(len(r), A.dtype)
    if len(dd[j]):
        x[dd[j]] = splu(A[dd[j]][:, dd[j]].tocsc()).solve(r[dd[j]])
    return x


def first_level(A, dd, method, r):
    if method == "multiplicative":
        x = np.zeros(len(r))
        for j in np.concatenate(dd.colours(Pattern(A))):
            x += local_solve(A, dd, j, r - A @ x)
        return x
    D = dd.weights.toarray() if method == "ras" else np.ones((len(dd), 1))
    return sum(D[j] * local_solve(A, dd, j, r) for j in range(len(dd)))


@pytest.fixture(scope="module")
def dd(poisson):
    return poisson.decompose()


@pytest.fixture
def r(poisson):
    return np.random.default_rng(1).standard_normal(len(poisson.b))


def assert_close(ours, expected, rtol=1e-9):
    assert np.linalg.norm(ours - expected) <= rtol * np.linalg.norm(expected)


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("method", ["ras", "additive", "multiplicative"])
def test_one_level(poisson, dd, r, method, symmetric):
    A = poisson.A if symmetric else skewed(poisson.A)
    assert_close(pc.Schwarz(A, dd, None, method=method) @ r, first_level(A, dd, method, r))


@pytest.mark.parametrize("correction", ["additive", "hybrid", "deflated", "balanced"])
def test_two_levels(poisson, dd, r, correction):
    A = skewed(poisson.A)
    M = pc.Schwarz(A, dd, pc.Trefftz(), correction=correction)
    P = M.basis

    def Q(v):
        return P @ spsolve((P.T @ A @ P).tocsc(), P.T @ v)

    x = first_level(A, dd, "ras", r - A @ Q(r) if correction in ("deflated", "balanced") else r)
    assert_close(M @ r, Q(r) + (x - Q(A @ x) if correction in ("hybrid", "balanced") else x))


@pytest.mark.parametrize("factor", [1, 1 + 0.3j])
@pytest.mark.parametrize("subdomains", [2, 60], ids=["sparse factors", "bands"])
def test_the_symmetric_correction(poisson, r, subdomains, factor):
    A = sp.csr_array(skewed(poisson.A) + (factor - 1) * sp.diags_array(poisson.A.diagonal()))
    dd = pc.Decomposition.from_matrix(A, subdomains, layers=1)
    M, x = pc.Schwarz(A, dd, pc.Nicolaides(), correction="symmetric"), np.zeros(len(r), A.dtype)
    order, P = list(np.concatenate(dd.colours(Pattern(A)))), M.basis
    for j in [*order, None, *order[::-1]]:
        x += P @ spsolve((P.T @ A @ P).tocsc(), P.T @ (r - A @ x)) if j is None else local_solve(A, dd, j, r - A @ x)
    assert_close(M @ r, x)
    assert ("band" in str(M)) == (subdomains == 60)


@pytest.mark.parametrize("correction", ["additive", "hybrid", "deflated", "balanced"])
@pytest.mark.parametrize("method", ["ras", "additive", "multiplicative"])
def test_the_transpose(poisson, dd, r, method, correction):
    M = pc.Schwarz(skewed(poisson.A), dd, pc.Nicolaides(), method=method, correction=correction)
    assert (M.T @ r) @ r[::-1] == pytest.approx(r @ (M @ r[::-1]), rel=1e-9)


def test_a_symmetric_matrix_gets_a_symmetric_preconditioner(poisson, dd, r):
    M = pc.Schwarz(poisson.A, dd)
    assert (M @ r) @ r[::-1] == pytest.approx(r @ (M @ r[::-1]), rel=1e-9)
    assert pc.Schwarz(skewed(poisson.A), dd).method == "ras"


def test_the_weights_are_a_partition_of_unity(dd):
    assert dd.weights.sum(axis=0) == pytest.approx(1)
    assert all(np.isin(np.flatnonzero(dd.owner == j), dd[j]).all() for j in range(len(dd)))


def test_no_overlap_means_one_layer_of_triangles(town_mesh):
    mesh = town_mesh
    thin, wide = (pc.Decomposition.from_mesh(mesh.points, mesh.triangles, mesh.subdomain, overlap=o) for o in (0, 0.2))
    core = np.unique(mesh.triangles[mesh.subdomain == 5])
    assert np.array_equal(thin[5], np.unique(mesh.triangles[np.isin(mesh.triangles, core).any(axis=1)]))
    reach = np.ptp(mesh.points[wide[5]], axis=0).max() - np.ptp(mesh.points[core], axis=0).max()
    assert 2 * 0.2 * 75 <= reach <= 2 * (0.2 * 75 + 15)


def test_update_matches_a_new_preconditioner(poisson, dd, r):
    M = pc.Schwarz(poisson.A, dd, method="ras")
    wider = skewed(poisson.A) + sp.coo_array(([-0.01], ([3], [900])), poisson.A.shape)
    narrower = sp.tril(poisson.A)
    for A in (skewed(poisson.A), wider, narrower, poisson.A):
        M.update(A)
        assert_close(M @ r, pc.Schwarz(A, dd, method="ras") @ r)


def test_threads_do_not_change_a_bit(poisson, dd):
    def solve(threads):
        numba.set_num_threads(threads)
        return pc.gmres(poisson.A, poisson.b, pc.Schwarz(poisson.A, dd)).x

    assert np.array_equal(solve(1), solve(numba.config.NUMBA_NUM_THREADS))


def untidy(A):
    """Unsorted, with each entry stored as two halves."""
    order = np.concatenate([np.tile(np.arange(a, b)[::-1], 2) for a, b in zip(A.indptr, A.indptr[1:], strict=False)])
    return sp.csr_array((A.data[order] / 2, A.indices[order], 2 * A.indptr), A.shape)


def wide_indices(A):
    A = A.copy()
    A.indices, A.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    return A


@pytest.mark.parametrize(
    "form", [sp.csr_matrix, sp.csc_matrix, sp.coo_matrix, sp.csc_array, sp.coo_array, untidy, wide_indices]
)
def test_any_form_of_matrix_is_taken_and_left_unchanged(poisson, dd, r, form):
    A = form(skewed(poisson.A))
    before = {name: value.copy() for name, value in vars(A).items() if isinstance(value, np.ndarray)}
    M = pc.Schwarz(A, dd)
    M.update(A)
    assert_close(M @ r, pc.Schwarz(skewed(poisson.A), dd) @ r)
    assert all(np.array_equal(getattr(A, name), value) for name, value in before.items())


def test_several_right_hand_sides(poisson, dd, r):
    M = pc.Schwarz(poisson.A, dd)
    assert_close(M @ np.stack([r, 2 * r], axis=1), np.stack([M @ r, 2 * (M @ r)], axis=1))
    assert_close(M @ (r + 1j * r), (1 + 1j) * (M @ r))


@pytest.mark.parametrize("pivot", [0, 1e-13])
def test_blocks_that_need_pivoting(pivot):
    pairs = sp.kron(sp.eye_array(100), [[pivot, 1], [1, pivot]])
    A = sp.csr_array(pairs + 0.1 * sp.eye_array(200, k=3))
    dd = pc.Decomposition.from_matrix(A, np.arange(200) // 50, layers=0)
    M, r = pc.Schwarz(A, dd, None), np.arange(200.0)
    assert_close(M @ r, first_level(A, dd, "ras", r))
    assert "SuperLU" in str(M)


def test_a_block_too_large_for_bit_sets_is_solved_exactly():
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(100, 100))
    A = skewed(sp.kronsum(line, line, format="csr"))
    assert_close(pc.Schwarz(A, pc.Decomposition.from_matrix(A, 1)) @ np.ones(10_000), spsolve(A, np.ones(10_000)))


def test_multigrid_on_the_subdomains(poisson):
    M = pc.Schwarz(poisson.A, pc.Decomposition.from_matrix(poisson.A, 3), local="amg")
    result = pc.gmres(poisson.A, poisson.b, M)
    assert result.iterations < 40
    assert_close(result.x, spsolve(poisson.A, poisson.b), 1e-6)


def test_in_scipy(poisson, dd):
    x, info = gmres(poisson.A, poisson.b, M=pc.Schwarz(poisson.A, dd, coarse=pc.Trefftz()), rtol=1e-10, maxiter=3)
    assert info == 0
    assert_close(x, spsolve(poisson.A, poisson.b), 1e-8)


def test_errors_name_the_cause_and_the_subdomain(poisson, dd, r):
    inner = np.flatnonzero((dd.weights > 0).sum(axis=0) == 1)[700]
    scale = np.ones(len(r))
    M = pc.Schwarz(poisson.A, dd)
    scale[inner] = np.nan
    with pytest.raises(ValueError, match=f"NaN .* subdomain {dd.owner[inner]}$"):
        M.update(sp.diags_array(scale) @ poisson.A)
    scale[inner] = 0
    with pytest.raises(pc.SingularError, match=f"subdomain {dd.owner[inner]} is singular"):
        M.update(sp.diags_array(scale) @ poisson.A)
    with pytest.raises(RuntimeError, match="last update failed"):
        M @ r
    with pytest.raises(ValueError, match=f"there are {len(r)} unknowns"):
        pc.Schwarz(sp.eye_array(5), dd)
    with pytest.raises(ValueError, match="square"):
        pc.Schwarz(sp.eye_array(5, 4))
    with pytest.raises(TypeError, match="real"):
        M.update(poisson.A * 1j)
    with pytest.raises(TypeError, match=r"Trefftz\(\)"):
        pc.Schwarz(poisson.A, dd, pc.Trefftz)
    with pytest.raises(ValueError, match="'ras'"):
        pc.Schwarz(poisson.A, dd, method="RAS")


def test_a_floating_block_is_singular():
    A = sp.diags_array([-0.1, 0.2, -0.1], offsets=[-1, 0, 1], shape=(300, 300)).tolil()
    A[0, 0] = A[-1, -1] = 0.1
    with pytest.raises(pc.SingularError, match="subdomain 0"):
        pc.Schwarz(A)


def test_summary_and_plot(poisson, dd, tmp_path):
    M = pc.Schwarz(poisson.A, dd, method="ras")
    assert all(part in str(M) for part in ("16 subdomains", "ras", "Trefftz", f"{M.basis.shape[1]} unknowns"))
    figure = M.plot()
    figure.savefig(tmp_path / "plot.png")
    assert len(figure.axes[0].lines[0].get_xdata()) == M.basis.shape[1]


def test_the_package_loads_no_gis_plotting_or_mpi_library():
    code = "import sys, preconditioners; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {
        "shapely",
        "rasterio",
        "pyogrio",
        "pyproj",
        "matplotlib",
        "mpi4py",
        "petsc4py",
        "meshing",
        "ddflood",
    }
