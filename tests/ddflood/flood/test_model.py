import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import ddflood
import preconditioners as pc
from ddflood import Friction
from ddflood.flood.physics.conveyance import PowerConveyance, at_nodes
from ddflood.flood.stepping.step import Step
from preconditioners import Run
from preconditioners.nonlinear.problem import Checked
from preconditioners.nonlinear.sweep import Sweep

MANNING = Friction.manning(0.03)


@pytest.fixture(scope="module")
def rough(town, town_mesh):
    return town.elevation(town_mesh.points) + np.random.default_rng(0).uniform(-0.5, 0.5, len(town_mesh.points))


@pytest.fixture(scope="module")
def flood(town, town_mesh):
    mesh = town_mesh
    boundaries = [ddflood.FreeOutflow(mesh.outer), ddflood.Level(mesh.points[:, 1] == 300, 14.2)]
    return ddflood.DiffusiveWave(mesh.points, mesh.triangles, town.elevation(mesh.points), MANNING, boundaries)


@pytest.mark.parametrize("gradient", ["edge", "triangle"])
@pytest.mark.parametrize("law", [MANNING, Friction.chezy(30), Friction(20, 1.3, 0.7)])
def test_the_jacobian_matches_finite_differences(town_mesh, rough, law, gradient):
    mesh, random = town_mesh, np.random.default_rng(1)
    model = ddflood.DiffusiveWave(
        mesh.points, mesh.triangles, rough, law, [ddflood.Level(mesh.outer, 9)], gradient=gradient
    )
    step = Step(model.parts, model.start(random.uniform(0, 1, len(rough))), 10.0, 1e-3, relax=False)
    u = step.parts.storage.bed[: step.size] + random.uniform(0.05, 1, step.size)
    v = random.standard_normal(step.size)
    differences = (step.residual(u + 1e-7 * v).copy() - step.residual(u - 1e-7 * v)) / 2e-7
    assert step.jacobian(u) @ v == pytest.approx(differences, rel=1e-4, abs=1e-3)


@given(st.floats(1e-200, 1e4))
def test_the_quick_power_is_exact(h):
    slope = at_nodes(PowerConveyance(np.zeros(1), 5 / 3), np.array([h]))[0, 1]
    assert slope == pytest.approx(5 / 3 * np.cbrt(h) ** 2, rel=2e-15, abs=0)


@pytest.mark.parametrize("level", [-20, 6.3], ids=["dry ground", "a lake with a shore"])
def test_rest_stays_rest(town_mesh, rough, level):
    mesh = town_mesh
    model = ddflood.DiffusiveWave(mesh.points, mesh.triangles, rough, MANNING, [ddflood.Level(mesh.outer, level)])
    solver = pc.NewtonKrylovSchwarz(model.decompose(mesh.subdomain))
    *_, state = ddflood.evolve(model, model.start(level=level), 1000, max_step=100, solver=solver)
    assert np.array_equal(state.depth, np.maximum(level - rough, 0))
    assert state.inflow == state.outflow == 0
    assert not model.velocity(state).any()


def test_a_lake_stays_at_rest_while_water_moves_elsewhere(town_mesh):
    x = town_mesh.points[:, 0]
    model = ddflood.DiffusiveWave(town_mesh.points, town_mesh.triangles, 5 - np.abs(x - 150) / 30, MANNING)
    start = model.start(level=np.where(x < 150, 2, np.where(x > 260, 3, -1)))
    solver = pc.NewtonKrylovSchwarz(model.decompose(town_mesh.subdomain), backtrack=False)
    *_, state = ddflood.evolve(model, start, 300, max_step=20, solver=solver, tolerance=1e-7)
    assert np.abs(state.depth - start.depth)[x < 150].max() < 1e-6
    assert np.abs(state.depth - start.depth)[x > 150].max() > 0.1


@pytest.mark.parametrize("tolerance", [1e-3, 0.05])
def test_water_is_conserved_and_never_negative_at_any_tolerance(town_mesh, rough, tolerance):
    mesh = town_mesh
    boundaries = [
        ddflood.FreeOutflow(mesh.outer),
        ddflood.Level(mesh.points[:, 1] == 300, ddflood.Series([0, 200], [15, 10])),
    ]
    model = ddflood.DiffusiveWave(mesh.points, mesh.triangles, rough, MANNING, boundaries)
    for state in ddflood.evolve(model, model.start(), 600, max_step=20, tolerance=tolerance):
        assert state.depth.min() >= 0
        assert model.volume(state) == pytest.approx(state.inflow - state.outflow, abs=1e-11 * state.inflow)
    assert state.outflow > 0.3 * state.inflow > 100


def test_threads_do_not_change_a_bit(flood, town_mesh):
    def depths(threads):
        numba.set_num_threads(threads)
        solver = pc.NewtonKrylovSchwarz(flood.decompose(town_mesh.subdomain), drift=0.5, backtrack=False)
        return [state.depth for state in ddflood.evolve(flood, flood.start(), 100, max_step=10, solver=solver)]

    assert np.array_equal(depths(1), depths(numba.config.NUMBA_NUM_THREADS))


class Fussy(pc.Newton):
    """Fails on any step longer than `longest`."""

    def __init__(self, longest):
        super().__init__(backtrack=False)
        self.longest = longest

    def solve(self, problem, u0, **options):
        if problem.dt > self.longest:
            raise pc.ConvergenceError("too long", [1.0, 2.0])
        return super().solve(problem, u0, **options)


def test_a_failed_step_is_cut(flood):
    times = [0, *(state.time for state in ddflood.evolve(flood, flood.start(), 60, max_step=20, solver=Fussy(6)))]
    assert times[1] == 5
    assert times[-1] == 60
    assert np.diff(times).max() <= 6


def test_a_hopeless_step_is_an_error(flood):
    with pytest.raises(ddflood.SimulationError, match=r"no step from t = 0 s converges.*near \("):
        list(ddflood.evolve(flood, flood.start(), 60, max_step=20, solver=Fussy(0)))


def test_longest_step_caps_the_steps_but_leaves_error_control_on(flood):
    free, capped = (
        np.diff([0, *(state.time for state in ddflood.evolve(flood, flood.start(), 300, **limit))])
        for limit in ({}, {"longest_step": 4})
    )
    assert free.max() > 4
    assert capped.max() == pytest.approx(4)
    assert capped[0] == free[0] < 1


def test_a_state_changed_by_hand_is_refused(flood):
    start = flood.start()
    start.depth[7] = 1
    with pytest.raises(ValueError, match="unchanged"):
        next(ddflood.evolve(flood, start, 10))


def test_no_step_jumps_over_a_burst(town_mesh):
    burst = ddflood.Series([0, 5000, 5010, 5020], [0, 0, 30, 0])
    inlet = ddflood.Discharge(town_mesh.points[:, 1] == 0, burst)
    model = ddflood.DiffusiveWave(town_mesh.points, town_mesh.triangles, 0, MANNING, [inlet])
    states = list(ddflood.evolve(model, model.start(), 6000))
    assert {5000, 5010, 5020} <= {state.time for state in states}
    assert model.volume(states[-1]) == pytest.approx(300, rel=1e-11)


@given(st.floats(-5, 30), st.floats(0.01, 30))
def test_a_series_is_integrated_exactly(start, length):
    series = ddflood.Series([0, 1, 7, 7.5, 20], [3, 9, -2, 4, 4.5])
    integral = quad(series, start, start + length, points=series.times)[0]
    assert series.mean(start, start + length) * length == pytest.approx(integral, abs=1e-9)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda mesh: Friction.manning(0), "positive"),
        (lambda mesh: Friction(30, alpha=0.5), "alpha"),
        (lambda mesh: ddflood.Series([0, 0], [1, 2]), "increase"),
        (lambda mesh: ddflood.DiffusiveWave(mesh.points, mesh.triangles, np.nan, MANNING), "bed is NaN"),
        (lambda mesh: ddflood.DiffusiveWave(mesh.points, mesh.triangles, [1, 2], MANNING), "one for each"),
        (lambda mesh: ddflood.DiffusiveWave(mesh.points, mesh.triangles, 0, MANNING).start(-1), "negative"),
    ],
)
def test_bad_input_is_named(town_mesh, make, cause):
    with pytest.raises(ValueError, match=cause):
        make(town_mesh)


def test_two_quiet_days_take_hundreds_of_steps(town, town_mesh):
    hours, y = np.arange(0, 48.1, 0.25), town_mesh.points[:, 1]
    tide = ddflood.Level(y == 0, ddflood.Series(3600 * hours, np.sin(2 * np.pi * hours / 12.4)))
    river = ddflood.Discharge((y == 300) & (town.elevation(town_mesh.points) < 13), 2.0)
    model = ddflood.DiffusiveWave(
        town_mesh.points, town_mesh.triangles, town.elevation(town_mesh.points), MANNING, [tide, river]
    )
    *_, state = ddflood.evolve(model, model.start(level=0), 48 * 3600)
    assert state.steps < 1000


@pytest.mark.parametrize("relax", [True, False])
def test_the_compiled_subdomain_problems_are_the_whole_one_restricted(flood, town_mesh, relax):
    """Against the sweep that knows only the step's residual and Jacobian."""
    *_, state = ddflood.evolve(flood, flood.start(), 60, max_step=20)
    step, plain = (Step(flood.parts, state, 62, 1e-9, relax=option) for option in (relax, False))
    floor = plain.parts.storage.bed[: plain.size]
    generic = pc.NonlinearProblem(plain.residual, plain.jacobian, project=lambda u: np.maximum(u, floor))
    u, x, changes, slopes = state.level[: step.size], np.random.default_rng(0).normal(size=step.size), [], []
    for problem, tolerance in ((step, 1.0), (generic, 1e-9)):
        sweep = Sweep(flood.decompose(town_mesh.subdomain), backtrack=False)
        changes.append(sweep(Run(Checked(problem), pc.NonlinearResult(u), tolerance), u, differentiable=True))
        slopes.append(sweep.derivative(x))
    assert np.abs(changes[0]).max() > 1e-3
    assert changes[0] == pytest.approx(changes[1], abs=1e-7)
    assert slopes[0] == pytest.approx(slopes[1], abs=1e-4)
