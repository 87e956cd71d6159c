"""The coarse model keeps what Boutilier (2024), Proposition 3.7.1, says, and tends to the fine one."""

import numpy as np
import pytest

import ddflood
import meshing

MANNING = ddflood.Friction.manning(0.03)


def coarse(mesh, bed, boundaries=()):
    return ddflood.TrefftzGalerkin(mesh.points, mesh.triangles, mesh.subdomain, bed, MANNING, boundaries)


def last(model, state, end):
    *_, state = ddflood.evolve(model, state, end, max_step=10)
    return state


@pytest.mark.parametrize("level", [-20, 6.3, 40], ids=["dry ground", "a lake with a shore", "all under water"])
def test_rest_stays_rest(town, town_mesh, level):
    model = coarse(town_mesh, town.elevation(town_mesh.points), [ddflood.Level(town_mesh.outer, level)])
    start = model.start(level=level)
    assert np.array_equal(last(model, start, 100).depth, start.depth)
    assert start.depth.any() == (level > 0)


def test_mass_is_kept(town, town_mesh):
    y = town_mesh.points[:, 1]
    model = coarse(
        town_mesh, town.elevation(town_mesh.points), [ddflood.FreeOutflow(y == 0), ddflood.Discharge(y == 300, 5)]
    )
    start = model.start(0.1)
    state = last(model, start, 400)
    assert model.volume(start) == pytest.approx(0.1 * town_mesh.areas.sum())
    assert state.inflow == pytest.approx(5 * 400)
    assert model.volume(state) == pytest.approx(model.volume(start) + state.inflow - state.outflow, rel=1e-11)
    assert state.depth.min() >= 0


def test_the_level_error_falls_with_the_partition(town):
    mesh = meshing.triangulate(meshing.perforate(town.outline, town.footprints), (32, 32), 12)
    x, y = mesh.points.T
    bed, edges = 0.005 * y, [ddflood.FreeOutflow(y == 0), ddflood.Level((y == 300) & (x < 150), 2.3)]
    fine = ddflood.DiffusiveWave(mesh.points, mesh.triangles, bed, MANNING, edges)
    true, errors = last(fine, fine.start(), 200).depth, []
    for side in (4, 8, 32):
        model = coarse(mesh.coarsened((side, side)), bed, edges)
        error = np.abs(model.bed + last(model, model.start(), 200).depth - bed - true)
        errors.append(np.average(error, weights=fine.areas * (true > 0.1)))
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.1


def test_from_a_scenario(basin):
    summary = ddflood.simulate(basin, overrides={"solver.method": "trefftz-galerkin"}).summary
    assert summary["gauges"]["low"]["final_level"] == pytest.approx(10.5, abs=5e-3)
    assert abs(summary["volume"]["error"]) < 1e-9 * summary["volume"]["inflow"]
