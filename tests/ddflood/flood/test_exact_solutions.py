"""The diffusive wave against solutions in closed form. In them k = 1/n or C, and m = 2α − 1."""

import numpy as np
import pytest
import shapely
from scipy.special import beta

import ddflood
import meshing
from ddflood import Friction

LAWS = [Friction.manning(0.03), Friction.chezy(30)]


def run(model, state, end, **options):
    *_, last = ddflood.evolve(model, state, end, **options)
    return last


def relative_error(model, state, exact):
    return (model.areas * np.abs(state.depth - exact)).sum() / (model.areas * exact).sum()


def assert_first_order(errors, finest):
    assert (np.log2(errors[:-1]) - np.log2(errors[1:]) > 0.6).all(), errors
    assert errors[-1] < finest


@pytest.mark.parametrize("law", LAWS, ids=["manning", "chezy"])
def test_travelling_wave_of_hunter(law):
    """Hunter et al. (2005): h = (m (v/k)² (v t − x))^(1/m), here with v = 1 m/s."""
    m = 2 * law.alpha - 1

    def exact(x, t):
        return (m / law.coefficient**2 * np.maximum(t - x, 0)) ** (1 / m)

    errors, times = [], np.linspace(0, 3600, 3601)
    for size in (200, 100, 50):
        mesh = meshing.triangulate(meshing.perforate(shapely.box(0, 0, 5000, 400)), (1, 1), size**2 / 2)
        inlet = ddflood.Level(mesh.points[:, 0] == 0, ddflood.Series(times, exact(0, times)))
        model = ddflood.DiffusiveWave(mesh.points, mesh.triangles, 0, law, [inlet])
        state = run(model, model.start(), 3600, max_step=size / 4)
        errors.append(relative_error(model, state, exact(mesh.points[:, 0], 3600)))
    assert_first_order(errors, finest=0.03)
    behind = (mesh.points[:, 0] > 500) & (mesh.points[:, 0] < 2500)
    assert np.abs(model.velocity(state)[behind] - (1, 0)).max() < 0.05


@pytest.mark.parametrize("gradient", ["edge", "triangle"])
@pytest.mark.parametrize("law", [*LAWS, Friction(25, alpha=1.8)], ids=["manning", "chezy", "other"])
def test_spreading_mound_of_barenblatt(law, gradient):
    m, b, s = 2 * law.alpha - 1, 1 / (2 * law.alpha + 0.5), 20
    A = m / 3 * (b / law.coefficient) ** 2

    def exact(points, t):
        return t ** (-2 * b) * (A * np.maximum(s**3 - (np.hypot(*points.T) / t**b) ** 3, 0)) ** (1 / m)

    errors = []
    for size in (10, 5, 2.5):
        mesh = meshing.triangulate(meshing.perforate(shapely.box(0, 0, 160, 160)), (1, 1), size**2 / 2)
        model = ddflood.DiffusiveWave(mesh.points, mesh.triangles, 0, law, gradient=gradient)
        start = model.start(exact(mesh.points, 60), time=60)
        state = run(model, start, 600, max_step=size)
        assert model.volume(state) == pytest.approx(model.volume(start), rel=1e-12)
        errors.append(relative_error(model, state, exact(mesh.points, 600)))
    assert_first_order(errors, finest=0.06)
    volume = 2 * np.pi / 3 * A ** (1 / m) * s ** (2 + 3 / m) * beta(2 / 3, 1 + 1 / m)
    assert 4 * model.volume(state) == pytest.approx(volume, rel=0.01)


@pytest.mark.parametrize("gamma", [0.5, 0.7, 1.0])
def test_uniform_flow_down_a_slope(gamma):
    """q = c h^α S^γ."""
    mesh = meshing.triangulate(meshing.perforate(shapely.box(0, 0, 200, 20)), (1, 1), 8)
    x, slope, depth = mesh.points[:, 0], 0.01, 0.4
    ends = [ddflood.Level(x == 0, depth), ddflood.Level(x == 200, depth - 200 * slope)]
    model = ddflood.DiffusiveWave(mesh.points, mesh.triangles, -slope * x, Friction(30, 1.6, gamma), ends)
    state = run(model, model.start(depth), 100, max_step=10)
    q = 30 * depth**1.6 * slope**gamma
    assert state.depth == pytest.approx(depth, abs=1e-9)
    assert (state.inflow, state.outflow) == pytest.approx((100 * 20 * q,) * 2, rel=1e-5)
    assert np.abs(model.velocity(state) - (q / depth, 0)).max() < 1e-4


def test_under_error_control_a_front_is_on_time():
    """Hunter's front moves at 1 m/s."""
    law, times = LAWS[0], np.linspace(0, 3600, 3601)
    mesh = meshing.triangulate(meshing.perforate(shapely.box(0, 0, 5000, 200)), (1, 1), 300)
    inlet = ddflood.Level(mesh.points[:, 0] == 0, ddflood.Series(times, (7 / 3 * 0.03**2 * times) ** (3 / 7)))
    model = ddflood.DiffusiveWave(mesh.points, mesh.triangles, 0, law, [inlet])
    state = run(model, model.start(), 3600)
    assert mesh.points[state.depth > 0.1, 0].max() == pytest.approx(3600, rel=0.06)
    assert state.steps < 400
