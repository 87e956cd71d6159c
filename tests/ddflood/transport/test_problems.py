"""What holds for every method: one problem description, its balance, and its errors."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
import skfem
from numpy import cos, exp, pi, sin
from skfem.helpers import dot, grad, mul

from ddflood import Series
from ddflood import transport as tr
from ddflood.transport import Flux, Problem, Release, Value

SQUARE = [(0, 1), (0, 1)]
METHODS = [
    tr.Q1(24),
    tr.Q1(24, supg=True),
    tr.Adaptive(12, 2),
    tr.MsFEM(24, 2),
    tr.MsFEM(24, 2, oversampling=1),
    tr.MovingBasis(12, 2),
    tr.FiniteCell(3, 4),
    tr.FiniteCell(4, 4, space="trunk", supg=True),
    tr.DG(4, 2),
]
A, C = np.array([[0.03, 0.01], [0.01, 0.02]]), (0.4, -0.3)


def exact(x, y, t=0.0):
    return 2 + exp(-t) * sin(2 * x + y)


def manufactured(**changes):
    """Every term, a full tensor, and both kinds of boundary."""

    def source(x, y, t):
        wave, slope = exp(-t) * sin(2 * x + y), exp(-t) * cos(2 * x + y)
        return (-1.5 + A @ (2, 1) @ (2, 1)) * wave + np.dot(C, (2, 1)) * slope + 0.2 * (2 + wave)

    east = Flux(lambda x, y, t: (A @ (2, 1))[0] * exp(-t) * cos(2 * x + y))
    terms = {"velocity": C, "diffusivity": A, "reaction": 0.2, "retardation": 1.5, "source": source}
    return Problem(SQUARE, initial=exact, boundaries={"all": Value(exact), "east": east}, **terms | changes)


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_every_method_takes_the_same_problem(method):
    conservative = isinstance(method, tr.Q1 | tr.Adaptive | tr.MovingBasis)
    *_, before, u = tr.evolve(manufactured(conservative=conservative), method, 0.5, step=0.05, theta=0.5)
    assert u.errors(exact).l2 < 2e-3
    assert sum(u.balance.rates.values()) * 0.05 == pytest.approx(u.balance.stored - before.balance.stored, abs=1e-10)


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_a_chain_from_a_release_follows_batemans_solution(method):
    """In a closed box the masses obey m₁' = q − k₁ m₁ and m₂' = y k₁ m₁ − k₂ m₂."""
    parent = Problem(SQUARE, diffusivity=0.01, reaction=2, releases=[Release([(0.3, 0.4), (0.5, 0.5)], 3, (1, 2))])
    u = tr.solve(parent.product(yields=0.5, reaction=1), method, 0.5, step=0.025, theta=0.5)
    masses = 1.5 * (1 - exp(-1)), 1.5 * (1 - 2 * exp(-0.5) + exp(-1))
    assert (u.parent.balance.stored, u.balance.stored) == pytest.approx(masses, rel=2e-3)


def test_the_matrix_is_scikit_fems():
    from ddflood.transport.schemes import Forms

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


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_q1_is_of_second_order(dimension):
    """The finer grid in 3D is solved by Schwarz."""

    def wave(*x):
        return np.prod([sin(pi * axis) for axis in x], axis=0)

    problem = Problem(
        [(0, 1)] * dimension, diffusivity=1 / (dimension * pi**2), source=wave, boundaries={"all": Value(0)}
    )
    coarse, fine = (tr.solve(problem, tr.Q1(cells)) for cells in (11, 22))
    assert np.divide(coarse.errors(wave), fine.errors(wave))[:2] == pytest.approx((4, 2), rel=0.02)
    assert (0 < fine.iterations < 30) == (dimension == 3)


@pytest.mark.parametrize(("theta", "order"), [(1, 1), (0.5, 2)])
def test_the_order_in_time(theta, order):
    problem = Problem((0, 1), reaction=lambda x, t: 2 * t, initial=1)
    errors = [tr.solve(problem, tr.Q1(1), 1, step=step, theta=theta)(0.5) - exp(-1) for step in (0.02, 0.01)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.05)


def test_adaptive_refinement_finds_a_front():
    def front(x, y):
        return np.tanh(30 * (x + y - 1))

    source = lambda x, y: 3600 * front(x, y) * (1 - front(x, y) ** 2)  # noqa: E731
    problem = Problem(SQUARE, diffusivity=1, source=source, boundaries={"all": Value(front)})
    adapted = tr.solve(problem, tr.Adaptive(8, 4, fraction=0.2))
    uniform = tr.solve(problem, tr.Adaptive(int(adapted.unknowns**0.5), 0))
    assert adapted.errors(front).h1 < uniform.errors(front).h1 / 1.5


def test_a_solution_is_nan_only_where_it_has_no_meaning(cases):
    u = tr.solve(cases.DISC, tr.FiniteCell(2, 3, depth=3))
    assert np.isnan(u([0, 3, np.nan, 0, 2], [0, 0, 0, 1.5, 2])).tolist() == [True, True, True, False, False]
    assert (u(0, 1.5), u.gradient([[0]], 1.5).shape) == (pytest.approx(0.5), (2, 1, 1))
    assert tr.solve(replace(cases.DISC, initial=u), tr.FiniteCell(2, 3, depth=3), 1, step=1).errors(u).l2 < 1e-6


def test_a_series_is_released_exactly():
    problem = Problem((0, 1), diffusivity=1, releases=[Release([0.3], Series([0, 0.13, 0.2], [0, 10, 0]))])
    assert tr.solve(problem, tr.Q1(4), 1, step=0.3).balance.stored == pytest.approx(1)


def test_the_canopy_has_patels_wind():
    canopy = tr.Canopy(tr.Buildings(shapely.box(0, 0, 1, 1), 10), friction_velocity=0.35, mixing=1, direction=180)
    x, y, z = np.array([[5, 5, 15], [5, 5, 60], [0.5, 0.5, 9], [0.5, 0.5, 15]], dtype=float).T
    east, north, _ = canopy.velocity(x, y, z)
    assert (east.tolist(), north) == ([0] * 4, pytest.approx([4 * exp(-0.5), 0.875 * np.log(121), 0, 4 * exp(-0.5)]))
    assert canopy.diffusivity(x, y, z).tolist() == [15, 60, 1e4, 15]
    assert tr.Canopy().wind(np.array([30, 30 + 1e-9])) == pytest.approx(4)


def test_heights_come_from_a_gis_file(tmp_path, write_features):
    path = tmp_path / write_features(
        "b.geojson", shapely.box(0, 0, 5, 5), shapely.box(4, 0, 9, 5), H=["12 m", "6,5"], L=[1, None]
    )
    buildings = tr.Buildings.read(path, "h")
    x, y = np.add(buildings.footprints[0].bounds[0], [4.5, 4.5, 7, 7]), buildings.footprints[0].bounds[1] + 2
    assert buildings.contains(x, y, np.array([11, 13, 6, 7])).tolist() == [True, False, True, False]
    for attribute, cause in (("L", "1 of the 2 buildings"), ("floors", "no attribute")):
        with pytest.raises(ValueError, match=cause):
            tr.Buildings.read(path, attribute)


@pytest.mark.parametrize(
    ("changes", "method", "cause"),
    [
        ({"box": [(1, 0)]}, tr.Q1(2), "low, high"),
        ({"boundaries": {"left": Value(0)}}, tr.Q1(2), "no side"),
        ({"boundaries": {"west": 0}}, tr.Q1(2), "Value or a Flux"),
        ({"periodic": "x"}, tr.Q1(2), "is periodic"),
        ({"boundaries": {}}, tr.Q1(2), "needs a Value"),
        ({"velocity": 1}, tr.Q1(2), "component for each of the 2"),
        ({"source": lambda x: x}, tr.Q1(2), "must take x, y"),
        ({"source": lambda x, y: np.where(x > 0.5, np.nan, 0)}, tr.Q1(2), r"NaN or infinite at \(0.6"),
        ({"diffusivity": [[1, 2], [2, 1]]}, tr.Q1(2), "negative in some direction"),
        ({"diffusivity": 0}, tr.Q1(2), "no diffusivity"),
        ({"releases": [Release([(2, 0)])]}, tr.Q1(2), "outside the box"),
        ({"obstacles": shapely.box(0, 0, 1, 0.5), "releases": [Release([(0.2, 0.2)])]}, tr.Q1(2), "inside an obstacle"),
        ({"obstacles": shapely.box(0, 0, 1, 0.5)}, tr.Adaptive(2), "does not take obstacles"),
        ({}, tr.Q1((2, 2, 2)), "each of the 2 axes"),
        ({}, tr.Q1(2.5), "whole number"),
        ({}, tr.DG(2), "give an end"),
        ({}, "q1", "a method such as"),
    ],
)
def test_bad_input_is_named(changes, method, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        tr.solve(Problem(**{"box": SQUARE, "diffusivity": 1, "boundaries": {"west": Value(0)}} | changes), method)


def test_an_unstable_run_is_an_error():
    """Forward Euler is stable for steps up to h² / 6a."""
    problem = Problem((0, 1), diffusivity=1, initial=lambda x: cos(pi * x))
    assert tr.solve(problem, tr.Q1(10), 0.03, step=0.0015, theta=0)(0) == pytest.approx(exp(-0.03 * pi**2), rel=0.01)
    with pytest.raises(ValueError, match="unstable"):
        tr.solve(problem, tr.Q1(10), 0.03, step=0.0018, theta=0)
    with pytest.raises(FloatingPointError, match="blown up"):
        tr.solve(replace(problem, reaction=-0.999, initial=1), tr.Q1(1), 50, step=1)


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_a_plane_stays_under_a_tensor(method):
    sides = {"west": Flux(-0.04), "east": Flux(0.04), "south": Flux(-0.07), "all": Flux(0.07)}
    problem = Problem(
        SQUARE, diffusivity=[[0.02, 0.01], [0.01, 0.03]], initial=lambda x, y: x + 2 * y, boundaries=sides
    )
    assert tr.solve(problem, method, 0.1, step=0.05).errors(problem.initial).maximum < 1e-9
