"""A run that is stored and resumed must be the run that was never stopped."""

import io
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from ddflood import Series
from ddflood import transport as tr
from ddflood.core.times import times_to
from ddflood.transport.schemes import linear

METHODS = [
    tr.Q1(6, supg=True),
    tr.Adaptive(3, 2),
    tr.MsFEM(3, 2),
    tr.MovingBasis(3, 3),
    tr.FiniteCell(2, 3, space="trunk"),
    tr.DG(2, 2),
]
PUFF = Series([0, 0.05, 0.1], [0, 4, 0])


def species(**changes):
    """A parent, a species of its own, and the parent's product."""
    terms = {"velocity": (0.5, 0.2), "diffusivity": lambda x, y: 0.02 + 0.01 * x, "reaction": 1.5}
    terms |= {"releases": [tr.Release([(0.3, 0.4)], PUFF)], "boundaries": {"west": tr.Value(0)}}
    parent = tr.Problem([(0, 1)] * 2, initial=lambda x, y: x * y, **terms | changes)
    return [parent, replace(parent, reaction=0.0), parent.product(reaction=0.5)]


def clock(end, controlled):
    return tr.Clock(times_to(end, 0.3), 0.52, 0.02, PUFF.times) if controlled else tr.Clock(times_to(end, 0.1), 0.5)


def through_a_file(state):
    np.savez(file := io.BytesIO(), **state)
    return np.load(io.BytesIO(file.getvalue()), allow_pickle=False)


def record(steps):
    return [[(u.time, u.iterations, u.discrete.weights.tolist(), u.balance) for u in step] for step in steps]


def run(stepper):
    """The solutions and the state after each step."""
    return zip(*((step, stepper.state_dict()) for step in stepper), strict=True)


@pytest.mark.parametrize("controlled", [False, True], ids=["given", "controlled"])
@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
def test_a_resumed_run_is_the_same_to_the_bit(method, controlled):
    problems = species()
    steps, states = run(method.stepper(problems, clock(0.6, controlled)))
    for k, end in ((0, 0.6), (len(steps) - 3, 0.6), (3, 0.6), (len(steps) - 2, 0.9)):
        stepper = method.stepper(problems, clock(end, controlled), through_a_file(states[k]))
        assert stepper.solutions[2].balance.stored == steps[k][2].balance.stored
        resumed = list(stepper)
        assert (resumed[-1][0].time, resumed[0][2].parent) == (end, resumed[0][0])
        if end == 0.6 or controlled:
            assert record(resumed[: len(steps) - k - 1]) == record(steps[k + 1 :])
        else:  # 6 × 0.1 is not 0.6, to the bit
            assert resumed[0][2].discrete.weights == pytest.approx(steps[-1][2].discrete.weights, abs=1e-12)


@pytest.mark.parametrize("controlled", [False, True], ids=["given", "controlled"])
@pytest.mark.parametrize("method", [tr.Q1(6), tr.MovingBasis(3, 3)], ids=lambda method: type(method).__name__)
def test_a_finished_run_goes_on_as_a_longer_one_would(method, controlled):
    problems = species(velocity=lambda x, y, t: (0.5 + t, 0.2))
    steps, states = run(method.stepper(problems, clock(0.3, controlled)))
    assert list(method.stepper(problems, clock(0.3, controlled), states[-1])) == []
    resumed = list(method.stepper(problems, clock(0.6, controlled), states[-1]))
    longer = list(method.stepper(problems, clock(0.6, controlled)))[len(steps) :]
    assert [step[0].time for step in resumed] == [step[0].time for step in longer]
    assert resumed[-1][2].discrete.weights == pytest.approx(longer[-1][2].discrete.weights, abs=1e-12)


def test_error_control_finishes_an_interval_that_the_later_clock_lacks():
    problems = species()
    steps, states = run(tr.Q1(4).stepper(problems, clock(0.2, True)))
    resumed = list(tr.Q1(4).stepper(problems, clock(0.6, True), states[2]))
    assert record(resumed[: len(steps) - 3]) == record(steps[3:])
    assert {0.3, 0.6} <= {step[0].time for step in resumed}


@pytest.mark.parametrize("method", [tr.Q1(30), tr.FiniteCell(16, 2)], ids=["linear", "quadratic"])
def test_a_run_solved_by_schwarz_resumes_to_the_solvers_tolerance(method, monkeypatch):
    monkeypatch.setitem(linear._DIRECT_UP_TO, 2, 0)
    problems = species()[:1]
    steps, states = run(method.stepper(problems, clock(0.4, False)))
    *_, [u] = method.stepper(problems, clock(0.4, False), states[2])
    assert u.discrete.weights == pytest.approx(steps[-1][0].discrete.weights, abs=1e-9)
    assert u.iterations == steps[-1][0].iterations > 0


def test_a_moving_grid_resumes_with_its_basis():
    terms = {"velocity": lambda x: 1 + np.cos(2 * np.pi * x) / 4, "initial": lambda x: np.sin(2 * np.pi * x)}
    parent = tr.Problem((0, 1), periodic=True, diffusivity=0.01, reaction=1, **terms)
    problems, method = [parent, parent.product()], tr.MovingGrid(4, 4)
    steps, states = run(method.stepper(problems, clock(0.4, False)))
    assert record(method.stepper(problems, clock(0.4, False), through_a_file(states[2]))) == record(steps[3:])
    with pytest.raises(ValueError, match="in given steps"):
        method.stepper(problems, clock(0.4, True))


def test_a_state_of_another_run_is_refused():
    problems, times = species(), clock(0.1, False)
    state = [*run(tr.Q1(4).stepper(problems, times))][1][-1]
    for method, given, cause in (
        (tr.Q1(5), problems, "the cells of the first run"),
        (tr.DG(2), problems, "the cells of the first run"),
        (tr.MovingBasis(2, 2), problems, "not one of this method"),
        (tr.Adaptive(4), problems, "no mesh"),
        (tr.Q1(4), problems[:1], "has 3 species"),
        (tr.Q1(4), problems[::-1], "must stand before"),
    ):
        with pytest.raises(ValueError, match=cause):
            method.stepper(given, times, state)
    with pytest.raises(ValueError, match="no state until"):
        tr.Q1(4).stepper(problems, times).state_dict()


def test_error_control_resumes_while_its_steps_grow_and_shrink():
    """The first puff dies away before the second, which is small beside what there has been."""
    puffs = Series([0, 0.1, 0.2, 12, 12.1, 12.2], [0, 10, 0, 0, 1e-3, 0])
    problems = [tr.Problem((0, 1), diffusivity=0.1, reaction=2, releases=[tr.Release([0.3], puffs)])]
    times = tr.Clock([8.0, 16.0], 0.52, 0.02, puffs.times)
    steps, states = run(tr.Q1(4).stepper(problems, times))
    lengths = np.diff([u.time for [u] in steps])
    assert lengths.max() >= 16 * lengths.min()
    for k, state in enumerate(states):
        assert record(islice(tr.Q1(4).stepper(problems, times, state), 2)) == record(steps[k + 1 : k + 3])
