from dataclasses import replace

import numpy as np
import pytest
from numpy import cos, exp, pi

from ddflood import transport as tr
from ddflood.transport import Problem


@pytest.mark.parametrize(("theta", "order"), [(1, 1), (0.5, 2)])
def test_the_order_in_time(theta, order):
    problem = Problem((0, 1), reaction=lambda x, t: 2 * t, initial=1)
    errors = [tr.solve(problem, tr.Q1(1), 1, step=step, theta=theta)(0.5) - exp(-1) for step in (0.02, 0.01)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.05)


def test_an_unstable_run_is_an_error():
    """Forward Euler is stable for steps up to h² / 6a."""
    problem = Problem((0, 1), diffusivity=1, initial=lambda x: cos(pi * x))
    assert tr.solve(problem, tr.Q1(10), 0.03, step=0.0015, theta=0)(0) == pytest.approx(exp(-0.03 * pi**2), rel=0.01)
    with pytest.raises(ValueError, match="unstable"):
        tr.solve(problem, tr.Q1(10), 0.03, step=0.0018, theta=0)
    with pytest.raises(FloatingPointError, match="blown up"):
        tr.solve(replace(problem, reaction=-0.999, initial=1), tr.Q1(1), 50, step=1)
