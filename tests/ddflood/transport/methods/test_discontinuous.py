from dataclasses import replace

import numpy as np
import pytest

from ddflood.transport import DG, Problem, Value, evolve, solve


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_the_order_is_one_more_than_the_degree(cases, degree):
    errors = [solve(cases.WAVE, DG(cells, degree), 0.1, step=5e-4).errors(cases.wave).l2 for cells in (8, 16)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(degree + 1, abs=0.2)


@pytest.mark.parametrize("upwind", [0, 0.5, 1])
def test_the_swirl_returns_its_gaussian_and_keeps_its_mass(cases, upwind):
    errors = []
    for cells in (6, 12):
        start, u = evolve(cases.SWIRL, DG(cells, upwind=upwind), 1, step=1)
        errors.append(u.errors(cases.SWIRL.initial).l2)
        assert u.balance.stored == pytest.approx(start.balance.stored, rel=1e-14)
    assert errors[1] < min(errors[0] / 4, 1e-3)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_wave_comes_in_through_the_boundary(dimension):
    def wave(*x, t):
        return np.sin(3 * (sum(x) + dimension * t))

    problem = Problem([(0, 1)] * dimension, velocity=[-1] * dimension, boundaries={"all": Value(wave)})
    assert solve(problem, DG(3, 4), 2, step=2).errors(wave).l2 < 2e-3


@pytest.mark.parametrize("degree", [1, 4, 9])
@pytest.mark.parametrize("upwind", [0, 1])
def test_the_longest_step_is_stable(degree, upwind):
    """From noise, the energy must not grow."""
    noise = Problem((0, 1), velocity=1, periodic=True, initial=lambda x: np.random.default_rng(0).normal(size=x.shape))
    for problem, end in (
        (noise, 1),
        (replace(noise, periodic=False, boundaries={"all": Value(0)}, diffusivity=1), 3e-3 / degree),
    ):
        start, u = evolve(problem, DG(5, degree, upwind=upwind, cfl=1), end, step=end)
        assert u.errors().l2 <= start.errors().l2


def test_only_the_advective_form_keeps_a_constant_in_a_converging_flow():
    problem = Problem((0, 1), velocity=lambda x: np.sin(2 * np.pi * x), periodic=True, initial=1)
    advective, conservative = (solve(replace(problem, conservative=form), DG(16), 0.1) for form in (False, True))
    assert (advective.errors(1).maximum < 1e-13, conservative(0.5)) == (
        True,
        pytest.approx(np.exp(0.2 * np.pi), rel=1e-3),
    )


def test_a_long_step_does_not_miss_a_gust():
    problem = Problem((0, 1), periodic=True, velocity=lambda x, t: np.sin(2 * np.pi * t) ** 2 / 2)
    wave = replace(problem, initial=lambda x: np.sin(2 * np.pi * x))
    assert solve(wave, DG(16), 1, step=1)(0.5) == pytest.approx(1, abs=1e-3)


def test_a_hopeless_number_of_steps_is_refused():
    with pytest.raises(ValueError, match="would need"):
        solve(Problem((0, 1), diffusivity=1e4), DG(100), 1)
