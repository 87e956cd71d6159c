from dataclasses import replace

import pytest

from ddflood import transport as tr
from ddflood.transport import Clock


@pytest.mark.parametrize("test", ["3", "4"])
def test_the_reconstructed_basis_on_patels_tests(cases, test):
    methods = tr.Q1(128), tr.Q1(8), tr.Q1(8, subcells=16), tr.MovingBasis(8, 16)
    reference, *others = (tr.solve(cases.PATEL[test], method, 0.5, step=0.01) for method in methods)
    plain, integrated, moving = (u.errors(reference).l2 for u in others)
    assert moving < min(plain / 3, integrated)
    if test == "3":  # the integral of the initial Gaussians
        assert others[-1].balance.stored == pytest.approx(0.144771, abs=1e-6)
        assert others[-1].balance.stored == pytest.approx(reference.balance.stored, rel=1e-12)


def test_a_step_that_crosses_many_fine_cells_keeps_the_gain(cases):
    """The 3D test without its third axis. In a step the flow crosses 4.8 fine cells, or 0.7 periods of a."""
    problem = replace(cases.PATEL["4"], diffusivity=cases.PATEL["3D"].diffusivity)
    reference, *others = (tr.solve(problem, m, 0.2, step=0.01) for m in (tr.Q1(48), tr.Q1(6), tr.MovingBasis(6, 8)))
    plain, moving = (u.errors(reference).l2 for u in others)
    assert moving < plain / 3


@pytest.mark.parametrize("velocity", [1.0, lambda x, t: 1 + x * t], ids=["steady", "varying"])
def test_a_run_with_substeps_resumes_to_the_bit(velocity):
    problem = tr.Problem((0, 1), velocity=velocity, diffusivity=0.05, source=1, boundaries={"west": tr.Value(1)})
    method, clock = tr.MovingBasis(4, 8), Clock([0.1, 0.2, 0.3])
    stepper = method.stepper([problem], clock)
    steps = [(u, stepper.state_dict()) for (u,) in stepper]
    *_, (resumed,) = method.stepper([problem], clock, steps[1][1])
    assert resumed.discrete.weights.tolist() == steps[-1][0].discrete.weights.tolist()


def test_the_canopy_in_3d(cases):
    methods = tr.Q1(18), tr.Q1(6), tr.MovingBasis(6, 3)
    reference, *others = (tr.solve(cases.canopy(12), method, 60, step=20) for method in methods)
    plain, multiscale = (u.errors(reference).l2 for u in others)
    assert multiscale < plain
