from dataclasses import replace

import numpy as np
import pytest
from numpy import sin
from scipy.integrate import cumulative_trapezoid

from ddflood import transport as tr
from ddflood.transport import Clock


def rough(*x):
    return 1.2 + np.prod([sin(23 * axis + 1) for axis in x], axis=0)


@pytest.mark.parametrize("oversampling", [0, 2])
@pytest.mark.parametrize(("dimension", "periodic"), [(1, False), (2, "y"), (3, False)])
def test_the_basis_sums_to_one_and_is_q1_for_a_constant(dimension, periodic, oversampling):
    method, plain = (
        tr.MsFEM(3, 4, oversampling=oversampling),
        tr.Problem([(0, 1)] * dimension, diffusivity=2, periodic=periodic),
    )
    varied = method.scheme(replace(plain, diffusivity=rough, reaction=1, velocity=[1] * dimension), Clock([])).solver
    assert varied.basis.sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert abs(varied.basis - varied.hats).max() > 0.02
    scheme = method.scheme(plain, Clock([]))
    q1 = tr.Q1(3).function_space(plain).probes(list(scheme.forms.space.points.T))
    assert abs(scheme.solver.basis - q1).max() < 1e-12


def test_nodal_values_are_exact_in_1d():
    """For −(a u')' = 1, u = ∫ (c − x) / a."""
    x = np.linspace(0, 1, 100_001)
    of_one, of_x = (cumulative_trapezoid(top / rough(x), x, initial=0) for top in (1, x))
    problem = tr.Problem((0, 1), diffusivity=rough, source=1, boundaries={"all": tr.Value(0)})
    exact = of_x[-1] / of_one[-1] * of_one - of_x
    assert tr.solve(problem, tr.MsFEM(4, 5000))(x[::25_000]) == pytest.approx(exact[::25_000], abs=1e-7)


def test_patels_test_2(cases):
    methods = tr.Q1(128), tr.Q1(8), tr.MsFEM(8, 16), tr.MsFEM(8, 16, oversampling=8)
    reference, plain, multiscale, oversampled = (tr.solve(cases.PATEL["2"], method) for method in methods)
    hers = abs(cases.patel_norms(reference, 128) - cases.patel_norms(multiscale, 8))
    assert hers == pytest.approx([0.0025, 0.034, 0.056], rel=0.1)
    assert oversampled.errors(reference).l2 < multiscale.errors(reference).l2 < plain.errors(reference).l2 / 5
