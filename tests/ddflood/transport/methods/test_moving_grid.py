from dataclasses import replace

import numpy as np
import pytest
from numpy import pi, sin

from ddflood import transport as tr


def test_following_the_characteristics(cases):
    """Simon and Behrens' Case 3, over a short time."""
    methods = tr.Q1(1500), tr.MovingGrid(10, 75), tr.MovingGrid(10, 75, coordinates="eulerian")
    methods += (tr.MovingGrid(10, 1, subcells=75, coordinates="mean-flow"),)
    reference, *others = (tr.solve(cases.simon(3, 4), method, 0.1, step=1e-3, theta=0.5) for method in methods)
    characteristic, *rest = (u.errors(reference).l2 for u in others)
    assert characteristic < min(rest) / 2


def test_mean_flow_is_characteristic_for_a_velocity_of_time_alone(cases):
    problem = replace(cases.simon(1, 15), reaction=1).product()
    mean, own = (
        tr.solve(problem, tr.MovingGrid(5, 20, coordinates=c), 0.07, step=0.005)
        for c in ("mean-flow", "characteristic")
    )
    assert (mean.errors(own).l2 < 1e-9, own.balance.stored + own.parent.balance.stored) == (
        True,
        pytest.approx(1, abs=1e-5),
    )


def test_the_jacobian_weight_lets_it_converge():
    """With no weight J, the error stalls."""
    flow = {"velocity": lambda x: 1.5 + np.cos(2 * pi * x), "diffusivity": 0.02, "initial": lambda x: sin(2 * pi * x)}
    problem = tr.Problem((0, 1), periodic=True, **flow)
    reference, *others = (
        tr.solve(problem, m, 0.2, step=4e-3, theta=0.5)
        for m in (tr.FiniteCell(16, 6), tr.MovingGrid(12, 2), tr.MovingGrid(48, 2))
    )
    assert others[1].errors(reference).l2 < others[0].errors(reference).l2 / 8


def test_a_cell_that_collapses_is_an_error():
    problem = tr.Problem((0, 1), velocity=lambda x: sin(2 * pi * x), diffusivity=0.01, periodic=True)
    with pytest.raises(ValueError, match=r"a cell collapses near x = 0\.[45]"):
        tr.solve(problem, tr.MovingGrid(10), 2)
    with pytest.raises(ValueError, match="periodic problem in 1D"):
        tr.solve(replace(problem, periodic=False), tr.MovingGrid(10), 2)
