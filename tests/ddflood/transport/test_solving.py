"""What holds for every method: the same problem, a closed balance, and clear errors."""

import numpy as np
import pytest
import shapely
from numpy import cos, exp, sin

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


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_a_plane_stays_under_a_tensor(method):
    sides = {"west": Flux(-0.04), "east": Flux(0.04), "south": Flux(-0.07), "all": Flux(0.07)}
    problem = Problem(
        SQUARE, diffusivity=[[0.02, 0.01], [0.01, 0.03]], initial=lambda x, y: x + 2 * y, boundaries=sides
    )
    assert tr.solve(problem, method, 0.1, step=0.05).errors(problem.initial).maximum < 1e-9
