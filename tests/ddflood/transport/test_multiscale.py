from dataclasses import replace

import numpy as np
import pytest
from numpy import pi, sin
from scipy.integrate import cumulative_trapezoid

from ddflood import transport as tr
from ddflood.transport import Clock
from ddflood.transport.methods.frames import Frame
from ddflood.transport.methods.multiscale import CoarseSolver
from ddflood.transport.methods.reconstruction import reconstructed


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


@pytest.mark.parametrize("test", ["3", "4"])
def test_the_reconstructed_basis_on_patels_tests(cases, test):
    methods = tr.Q1(128), tr.Q1(8), tr.Q1(8, subcells=16), tr.MovingBasis(8, 16)
    reference, *others = (tr.solve(cases.PATEL[test], method, 0.5, step=0.01) for method in methods)
    plain, integrated, moving = (u.errors(reference).l2 for u in others)
    assert moving < min(plain / 3, integrated)
    if test == "3":  # the integral of the initial Gaussians
        assert others[-1].balance.stored == pytest.approx(0.144771, abs=1e-6)
        assert others[-1].balance.stored == pytest.approx(reference.balance.stored, rel=1e-12)


@pytest.mark.parametrize(("dimension", "periodic"), [(1, True), (2, True), (3, "x")])
def test_reconstruction_fits_a_function_with_a_partition_of_unity(dimension, periodic):
    space = tr.MovingBasis(3, 4).function_space(tr.Problem([(0, 1)] * dimension, periodic=periodic))
    coarse, u = (
        CoarseSolver(space, 4, np.zeros(space.size, dtype=bool)),
        sin(2 * pi * space.points + 0.3) @ np.arange(1, 1 + dimension),
    )
    frame = Frame(space, 4, coarse)
    tight, loose = (frame.sparse(reconstructed(frame, u, smoothing)) for smoothing in (1e-7, 1e7))
    assert (tight @ u[coarse.vertices], tight.sum(axis=1)) == (pytest.approx(u, abs=1e-8), pytest.approx(1))
    assert abs(loose - coarse.hats).max() < 1e-10


def test_the_canopy_in_3d(cases):
    methods = tr.Q1(18), tr.Q1(6), tr.MovingBasis(6, 3)
    reference, *others = (tr.solve(cases.canopy(12), method, 60, step=20) for method in methods)
    plain, multiscale = (u.errors(reference).l2 for u in others)
    assert multiscale < plain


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
