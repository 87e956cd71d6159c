"""Build a mesh, a model with a friction law of one's own, and a solver; then watch the flood step by step."""

import shapely

import ddflood
import meshing
import preconditioners as pc

houses = [shapely.box(x, y, x + 25, y + 14) for x in range(30, 270, 40) for y in range(10, 90, 25)]
mesh = meshing.triangulate(meshing.perforate(shapely.box(0, 0, 300, 100), houses), subdomains=(6, 2), max_area=8)
x = mesh.points[:, 0]

hydrograph = ddflood.Series(times=[0, 120, 600], values=[0, 25, 0])
model = ddflood.DiffusiveWave(
    mesh.points,
    mesh.triangles,
    bed=-0.005 * x,
    friction=ddflood.Friction(coefficient=28, alpha=1.6, gamma=0.55),
    boundaries=[ddflood.Discharge(x == 0, hydrograph), ddflood.FreeOutflow(x == 300)],
)
solver = pc.RASPEN(model.decompose(mesh.subdomain), backtrack=False)

for state in ddflood.evolve(model, model.start(), end=900, max_step=20, solver=solver):
    if state.time % 100 == 0:
        print(f"{state.time:4.0f} s  {model.volume(state):6.0f} m³ stored  {state.outflow:6.0f} m³ gone")
