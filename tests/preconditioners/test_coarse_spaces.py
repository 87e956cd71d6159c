from types import SimpleNamespace

import numpy as np
import pyamg
import pytest
import scipy.linalg
import scipy.sparse as sp
import shapely
import skfem
from scipy.sparse.csgraph import connected_components
from skfem.models.poisson import laplace

import ddflood
import meshing
import preconditioners as pc


def unit_square(cells, parts):
    grid = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2)
    column, row = (parts * grid.p[:, grid.t].mean(axis=1)).astype(int)
    outer = np.isin(np.arange(grid.nvertices), grid.boundary_nodes())
    return SimpleNamespace(points=grid.p.T, triangles=grid.t.T, subdomain=parts * row + column, outer=outer)


def iterations(A, M):
    return pc.gmres(A, A @ np.random.default_rng(0).random(A.shape[0]), M, restart=200).iterations


def distance_to_span(P, v):
    P = P.toarray()
    return np.linalg.norm(P @ np.linalg.lstsq(P, v)[0] - v) / np.linalg.norm(v)


def test_on_squares_without_holes_trefftz_is_the_bilinear_space():
    """Bilinear functions are harmonic, and are so for the five-point stencil too."""
    problem = ddflood.Poisson(unit_square(24, 4))
    P = pc.Trefftz().basis(problem.A, problem.decompose())
    x, y = 4 * problem.points[~problem.fixed].T
    assert P.shape[1] == 9
    for i, j in np.ndindex(3, 3):
        hat = (1 - abs(x - i - 1)).clip(0) * (1 - abs(y - j - 1)).clip(0)
        assert np.abs(P.toarray() - hat[:, None]).max(axis=0).min() < 1e-12


def test_among_buildings_trefftz_is_harmonic_and_sums_to_one(town_mesh):
    mesh = town_mesh
    K = laplace.assemble(
        skfem.Basis(skfem.MeshTri(mesh.points.T.copy(), mesh.triangles.T.copy()), skfem.ElementTriP1())
    )
    P = pc.Trefftz().basis(K, pc.Decomposition.from_mesh(mesh.points, mesh.triangles, mesh.subdomain))
    off_skeleton = (np.abs(mesh.points - 75 * np.round(mesh.points / 75).clip(1, 3)) > 1e-9).all(axis=1)
    assert abs((K @ P)[off_skeleton]).max() < 1e-10
    _, part = connected_components(K, directed=False)
    assert P.sum(axis=1) == pytest.approx(np.isin(part, part[~off_skeleton]) * 1.0)  # but in yards with no interface


@pytest.mark.parametrize(("degree", "refinement", "inside"), [(1, 0, False), (2, 0, True), (3, 1, True)])
def test_the_degree_sets_which_polynomials_are_in_the_space(degree, refinement, inside):
    problem = ddflood.Poisson(unit_square(24, 3), 2, source=0, boundary=lambda x, y: x * x - y * y)
    x, y = problem.points[~problem.fixed].T
    error = np.abs(problem.approximate(pc.Trefftz(degree, refinement)) - (x * x - y * y)).max()
    assert (error < 1e-10) == inside


def test_an_edge_takes_no_more_functions_than_it_has_nodes():
    problem = ddflood.Poisson(unit_square(8, 2))
    P = pc.Trefftz(degree=6, refinement=1).basis(problem.A, problem.decompose())
    assert P.shape[1] == np.linalg.matrix_rank(P.toarray()) == 13  # the whole skeleton


def test_trefftz_scales_where_one_level_does_not(town):
    domain, counts = meshing.perforate(town.outline, town.footprints), []
    for side in (3, 12):
        problem = ddflood.Poisson(meshing.triangulate(domain, (side, side), 8))
        counts.append(
            [iterations(problem.A, pc.Schwarz(problem.A, problem.decompose(), c)) for c in (None, pc.Trefftz())]
        )
    assert counts[1][0] > 2 * counts[0][0]
    assert max(counts[0][1], counts[1][1]) <= 26  # Boutilier (2024), Table 2.3: 16 to 22


def test_jagged_and_nested_partitions(poisson, town_mesh):
    mesh = town_mesh
    island = (np.hypot(*(mesh.points[mesh.triangles].mean(axis=1) - (150, 30)).T) < 15).astype(int)
    for subdomain in (24, island, 7 * mesh.subdomain):
        dd = pc.Decomposition.from_mesh(mesh.points, mesh.triangles, subdomain, mesh.outer)
        M = pc.Schwarz(poisson.A, dd)
        assert M.basis.shape[1] > 0
        assert iterations(poisson.A, M) <= 26


def test_nicolaides_has_a_function_for_each_subdomain_or_each_part():
    """The dimensions of Boutilier (2024), Table 2.2, at N = 4."""
    domain = meshing.perforate(shapely.box(0, 0, 4, 1), [shapely.box(0.5, 0.45, 3.5, 0.55)])
    problem = ddflood.Poisson(meshing.triangulate(domain, (4, 1), 0.004))
    for space, dimension in [(pc.Nicolaides(components=False), 4), (pc.Nicolaides(), 6)]:
        P = space.basis(problem.A, problem.decompose())
        assert P.shape[1] == dimension
        assert P.sum(axis=1) == pytest.approx(1)


@pytest.fixture(scope="module")
def channels():
    def coefficient(x, y):
        return np.where((12 * y % 1 < 0.25) & (abs(x - 0.5) < 11 / 24) & (abs(y - 0.5) < 11 / 24), 1e6, 1)

    return ddflood.Poisson(unit_square(96, 6), coefficient=coefficient)


def test_geneo_finds_the_modes_of_a_dense_eigensolver(channels):
    A, dd, j = channels.A, channels.decompose(), 14
    block, D = A[dd[j]][:, dd[j]].toarray(), dd.weights[[j]].data
    values, modes = scipy.linalg.eigh(block - np.diag(block.sum(axis=1) - A[dd[j]].sum(axis=1)), D[:, None] * block * D)
    P = pc.GenEO(threshold=0.05).basis(A, dd)
    own = P[:, abs(P[dd[j]]).sum(axis=0) > (1 - 1e-12) * abs(P).sum(axis=0)][dd[j]]
    assert own.shape[1] == (values < 0.05).sum() > 1
    assert max(distance_to_span(own, D * mode) for mode in modes.T[values < 0.05]) < 0.02


def test_geneo_takes_neumann_matrices():
    mesh = unit_square(24, 3)
    problem, grid = ddflood.Poisson(mesh), skfem.MeshTri(mesh.points.T.copy(), mesh.triangles.T.copy())
    dd, free = problem.decompose(), np.flatnonzero(~mesh.outer)

    def neumann(j):
        inside = (np.isin(mesh.triangles, free[dd[j]]) | mesh.outer[mesh.triangles]).all(axis=1)
        K = laplace.assemble(skfem.Basis(grid, skfem.ElementTriP1(), elements=np.flatnonzero(inside)))
        return K[free[dd[j]]][:, free[dd[j]]]

    P = pc.GenEO(count=1, neumann=neumann).basis(problem.A, dd)
    assert P.shape[1] == 9
    assert distance_to_span(P, dd.weights[[4]].toarray().ravel()) < 0.01  # the kernel of the floating subdomain
    with pytest.raises(ValueError, match="Neumann matrix of subdomain 0"):
        pc.GenEO(neumann=lambda j: sp.eye_array(2)).basis(problem.A, dd)


def test_channels_of_high_contrast(channels):
    A, dd = channels.A, channels.decompose()
    assert iterations(A, pc.Schwarz(A, dd, pc.GenEO(), method="ras")) < 60
    assert iterations(A, pc.Schwarz(A)) < 60 < iterations(A, pc.Schwarz(A, dd, pc.Nicolaides(), method="ras"))


def test_an_operator_harmonic_basis_follows_the_coefficient():
    problem = ddflood.Poisson(
        unit_square(48, 4),
        coefficient=lambda x, y: 1 + 1e5 * (np.minimum(np.sin(4 * np.pi * x) ** 2, np.sin(4 * np.pi * y) ** 2) > 0.2),
    )
    A, dd = problem.A, problem.decompose()
    spaces = pc.Trefftz(harmonic="operator"), pc.Trefftz(harmonic="laplacian")
    own, laplacian = (pc.cg(A, problem.b, pc.Schwarz(A, dd, c, method="additive"), rtol=1e-6).condition for c in spaces)
    assert own < laplacian / 1.5


def vortex(n, diffusivity):
    """Upwind advection and diffusion, in a flow that turns about the middle of the unit square."""
    h, eye = 1 / (n + 1), sp.eye_array(n)
    x, y = (np.pi * grid.ravel() for grid in np.meshgrid(*[h * np.arange(1, n + 1)] * 2))
    back = sp.diags_array([-1 / h, 1 / h], offsets=[-1, 0], shape=(n, n))
    A = diffusivity / h**2 * pyamg.gallery.poisson((n, n))
    for v, D in [(np.sin(x) * np.cos(y), sp.kron(eye, back)), (-np.cos(x) * np.sin(y), sp.kron(back, eye))]:
        A = A + sp.diags_array(v.clip(0)) @ D - sp.diags_array(v.clip(None, 0)) @ D.T
    return A


@pytest.mark.parametrize(
    "make", [lambda: pyamg.gallery.poisson((28, 28, 28)), lambda: vortex(150, 1e-2), lambda: vortex(150, 1e-4)]
)
def test_a_matrix_alone(make):
    A = make()
    assert iterations(A, pc.Schwarz(A)) < 60


def test_a_users_space_may_have_dependent_and_zero_columns(poisson):
    class Twice:
        def basis(self, A, decomposition):
            P = pc.Trefftz().basis(A, decomposition)
            return sp.hstack([P, P, 0 * P])

    dd = poisson.decompose()
    once, twice = (pc.Schwarz(poisson.A, dd, space) @ poisson.b for space in (pc.Trefftz(), Twice()))
    assert twice == pytest.approx(once, rel=1e-4)


def test_a_wrong_basis_is_named(poisson):
    space = SimpleNamespace(basis=lambda A, decomposition: np.ones((3, 2)))
    with pytest.raises(ValueError, match="a row for each"):
        pc.Schwarz(poisson.A, poisson.decompose(), space)
    with pytest.raises(ValueError, match="needs geometry"):
        pc.Schwarz(poisson.A, coarse=pc.Trefftz(degree=2))


def test_multiscale_functions_are_the_hats_for_a_laplacian_and_keep_the_iterations_flat():
    counts = []
    for cells in (4, 12):
        x, lines = np.linspace(0, 1, 8 * cells + 1)[1:-1], np.linspace(0, 1, cells + 1)
        T = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(len(x),) * 2)
        A, points = sp.kronsum(T, T), np.stack(np.meshgrid(x, x, indexing="ij"), axis=-1).reshape(-1, 2)
        subdomains = pc.Decomposition.from_matrix(A, (points * cells).astype(int) @ (cells, 1))
        M = pc.Schwarz(A, subdomains, pc.Multiscale(points, [lines, lines]))
        hats = sp.csr_array((1 - cells * abs(x[:, None] - lines[1:-1])).clip(0))
        assert abs(M.basis - sp.kron(hats, hats)).max() < 1e-12
        counts.append(pc.gmres(A, np.ones(len(points)), M).iterations)
    assert counts[1] <= counts[0] + 3
    with pytest.raises(ValueError, match="beyond the lines"):
        pc.Schwarz(A, subdomains, pc.Multiscale(2 * points, [lines, lines]))


@pytest.mark.parametrize("space", [pc.Trefftz(), pc.Trefftz(degree=2, refinement=1)])
def test_each_trefftz_function_is_one_at_its_own_coarse_node_and_zero_at_the_others(poisson, space):
    dd = poisson.decompose()
    at_nodes = space.basis(poisson.A, dd)[dd.geometry.unknown[space.coarse_nodes(dd)]].toarray()
    assert len(at_nodes) > len(dd)
    assert np.array_equal(at_nodes, np.eye(*at_nodes.shape))
