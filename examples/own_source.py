"""Add a source of one's own, here evaporation, and see that the water balance closes."""

import shapely

import ddflood
import meshing


class Evaporation(ddflood.Source):
    name = "evaporation"

    def terms(self, dual, state, end):
        return ddflood.Terms(demand=0.008 / 86400 * dual.areas)  # 8 mm a day, wherever there is water


mesh = meshing.triangulate(meshing.perforate(shapely.box(0, 0, 100, 60), [shapely.box(40, 20, 60, 40)]), max_area=10)
sources = [ddflood.Rain(ddflood.Hyetograph(times=[0, 3600], rates=[0.03 / 3600, 0])), Evaporation()]
bed, friction = 0.005 * mesh.points[:, 0], ddflood.Friction.manning(0.03)
model = ddflood.DiffusiveWave(mesh.points, mesh.triangles, bed, friction, sources=sources)

*_, state = ddflood.evolve(model, model.start(), end=2 * 86400)
print(f"rain {state.rain:.1f} m³, evaporation {-state.gains['evaporation']:.1f} m³, left {model.volume(state):.1f} m³")
assert abs(model.volume(state) - sum(state.gains.values())) < 1e-9 * state.rain
