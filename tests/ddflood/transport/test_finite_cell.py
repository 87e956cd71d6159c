from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import meshing
from ddflood import transport as tr
from ddflood.transport import FiniteCell, Problem, Spheres, Value
from ddflood.transport.schemes import linear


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


@pytest.mark.parametrize("space", ["tensor", "trunk"])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_polynomial_of_the_degree_is_exact(dimension, space):
    """With SUPG too, since it is consistent."""

    def quartic(*x):
        return sum(x) ** 4

    flow = {"velocity": [2] * dimension, "source": lambda *x: dimension * (8 * sum(x) ** 3 - 1.2 * sum(x) ** 2)}
    problem = Problem([(0, 1)] * dimension, diffusivity=0.1, boundaries={"all": Value(quartic)}, **flow)
    assert tr.solve(problem, FiniteCell(2, 4, space=space, supg=True)).errors(quartic).maximum < 1e-11


def test_the_trunk_space_has_the_thesis_size():
    assert FiniteCell(10, 4, space="trunk").function_space(Problem([(0, 1)] * 3)).size == 11**3 + 3 * 3630 + 3300


def test_the_rotating_pulse_approaches_its_bessel_solution(cases):
    errors = [tr.solve(cases.PULSE, FiniteCell(10, p, subcells=4)).errors(cases.pulse).l2 for p in (1, 3, 5, 8)]
    assert ((np.diff(errors) < 0).all(), errors[-1] < errors[0] / 4) == (True, True)


def test_three_species(cases):
    u, x = tr.solve(cases.NITRATE, FiniteCell(5, 5), 200, step=1), np.linspace(0, 5, 101)
    assert np.array([u.parent.parent(x), u.parent(x), u(x)]) == pytest.approx(np.array(cases.chain(x, 200)), abs=2e-3)


@pytest.mark.parametrize("rule", [{}, {"points": 40, "depth": 0}, {"subcells": 5, "depth": 0}], ids=str)
def test_the_void_converges_exponentially(cases, rule):
    errors = [tr.solve(cases.VOID, FiniteCell(2, p, **rule)).errors(lambda x: 1.0 * (x < 0.5)).l2 for p in (3, 5, 7, 9)]
    assert (np.diff(np.log(errors)) < -np.log(7)).all()


def test_the_disc_has_rayleighs_conductivity(cases):
    u = tr.solve(cases.DISC, FiniteCell(2, 8))
    assert (u.balance.rates["west"], u.errors().h1 ** 2) == (
        pytest.approx(cases.RAYLEIGH, abs=1e-5),
        pytest.approx(cases.RAYLEIGH, abs=1e-3),
    )


def test_a_cylinder_in_3d_is_the_disc(cases):
    problem = replace(cases.DISC, box=[(-2, 2), (-2, 2), (0, 1)], obstacles=shapely.Point(0, 0).buffer(1, 64))
    assert tr.solve(problem, FiniteCell((4, 4, 1), 4, depth=4)).balance.rates["west"] == pytest.approx(
        cases.RAYLEIGH, abs=3e-4
    )


@settings(max_examples=10)
@given(st.lists(st.floats(0.05, 0.95), min_size=3, max_size=3), st.floats(0.1, 0.3))
def test_cut_cells_measure_what_obstacles_leave(place, size):
    """A wall is placed to within a quarter of a leaf, which is 1/24 wide."""
    (x, y, z), inner = place, 0.35 + 0.3 * np.array(place)
    for obstacles, volume, surface in (
        (Spheres([inner], size), 4 / 3 * np.pi * size**3, 4 * np.pi * size**2),
        (tr.Buildings(shapely.box(-1, y, x, 2), z), x * (1 - y) * z, x * (1 - y) + (x + 1 - y) * z),
    ):
        start = next(tr.evolve(Problem([(0, 1)] * 3, obstacles=obstacles, initial=1), FiniteCell(3, 2), 1))
        assert 1 - start.balance.stored == pytest.approx(volume, abs=surface / 96)


def test_real_footprints_agree_with_a_body_fitted_mesh(cases, reference):
    block = shapely.box(1045300, 6298700, 1045420, 6298820)
    domain = meshing.perforate(block, meshing.read_features(reference / "nice/buildings.geojson").geometries)
    problem = Problem(
        np.reshape(block.bounds, (2, 2)).T, diffusivity=1, obstacles=domain.buildings, boundaries=cases.ACROSS
    )
    flux = tr.solve(problem, FiniteCell(40, 4, space="trunk", depth=4)).balance.rates["west"]
    assert flux == pytest.approx(cases.body_fitted_flux(domain, 1), rel=0.01)


def test_potential_flow_round_a_cylinder():
    """In the open, the speed at the side is U (1 + R² / r²). Far walls add a little."""
    flow = tr.potential_flow([(-12, 12)] * 2, Spheres([(0, 0)], 1), (2, 0), FiniteCell(24, 4, depth=5))
    assert flow(np.array([0, -1.5]), np.array([1.5, 0])) == pytest.approx(
        np.array([[2 + 2 / 2.25, 2 - 2 / 2.25], [0, 0]]), abs=0.03
    )


def test_schwarz_solves_among_spheres_as_the_lu_does(cases, monkeypatch):
    random, box, method = np.random.default_rng(0), [(0, 5)] * 3, FiniteCell(5, 4, space="trunk", depth=1)
    spheres = Spheres(random.uniform(0, 5, (12, 3)), random.uniform(0.5, 1, 12))
    flow = {"velocity": tr.potential_flow(box, spheres, (1, 0, 0), method), "diffusivity": 0.5}
    direct = tr.solve(problem := Problem(box, obstacles=spheres, boundaries=cases.ACROSS, **flow), method)
    monkeypatch.setitem(linear._DIRECT_UP_TO, 3, 0)
    u = tr.solve(problem, method)
    assert (direct.iterations, 0 < u.iterations < 25, u.errors(direct).maximum < 1e-6) == (0, True, True)
    assert u.balance.rates["west"] == pytest.approx(-u.balance.rates["east"], rel=1e-8)


@pytest.mark.parametrize("method", [tr.Q1(30), FiniteCell(9, 3, depth=3)], ids=["linear", "cubic"])
@pytest.mark.parametrize("wind", [(1, 0), (1, 1), (-1, 0.3)], ids=str)
def test_a_potential_flow_makes_no_energy_in_slivers_of_cells_or_at_the_sides(town, method, wind):
    """With no diffusion, no eigenvalue can then have a growing mode."""
    from ddflood.transport.schemes import Forms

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


@pytest.mark.parametrize("method", [tr.Q1(20), FiniteCell(20, 2), tr.MsFEM(5, 4)], ids=lambda m: type(m).__name__)
def test_a_source_in_a_closed_courtyard_has_a_steady_state_only_if_it_decays(method):
    block = shapely.box(2, 2, 8, 8).difference(shapely.box(4, 4, 6, 6))
    problem = Problem([(0, 10)] * 2, diffusivity=1, obstacles=block, boundaries={"all": Value(0)})
    with pytest.raises(ValueError, match=r"no steady state.* at \(5, 4.5\)"):
        tr.solve(replace(problem, releases=[tr.Release([(1, 1), (5, 4.5)])]), method)
    outside = replace(problem, source=lambda x, y: 1.0 * (x < 3.5))  # in the building too
    assert sum(tr.solve(outside, method).balance.rates.values()) == pytest.approx(0, abs=1e-8)
    assert tr.solve(replace(problem, source=3, reaction=2), method)(5, 5) == pytest.approx(1.5, rel=0.02)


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
