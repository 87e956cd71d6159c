from dataclasses import replace

import numpy as np
import pytest
import shapely
from numpy import pi, sin

import meshing
from ddflood import transport as tr
from ddflood.transport import FiniteCell, Problem, Value


@pytest.mark.parametrize("space", ["tensor", "trunk"])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_polynomial_of_the_degree_is_exact(dimension, space):
    """With SUPG too, since it is consistent."""

    def quartic(*x):
        return sum(x) ** 4

    flow = {"velocity": [2] * dimension, "source": lambda *x: dimension * (8 * sum(x) ** 3 - 1.2 * sum(x) ** 2)}
    problem = Problem([(0, 1)] * dimension, diffusivity=0.1, boundaries={"all": Value(quartic)}, **flow)
    assert tr.solve(problem, FiniteCell(2, 4, space=space, supg=True)).errors(quartic).maximum < 1e-11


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


def test_real_footprints_agree_with_a_body_fitted_mesh(cases, reference):
    block = shapely.box(1045300, 6298700, 1045420, 6298820)
    domain = meshing.perforate(block, meshing.read_features(reference / "nice/buildings.geojson").geometries)
    problem = Problem(
        np.reshape(block.bounds, (2, 2)).T, diffusivity=1, obstacles=domain.buildings, boundaries=cases.ACROSS
    )
    flux = tr.solve(problem, FiniteCell(40, 4, space="trunk", depth=4)).balance.rates["west"]
    assert flux == pytest.approx(cases.body_fitted_flux(domain, 1), rel=0.01)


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
