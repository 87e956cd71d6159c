"""A leak upwind of two buildings, in the canopy model."""

import shapely

from ddflood import transport as tr

buildings = tr.Buildings([shapely.box(60, 30, 90, 70), shapely.box(120, 20, 140, 50)], heights=[20, 12])
canopy = tr.Canopy(buildings, height=16, speed=3, mixing=1, inside=100)
problem = tr.Problem(
    [(0, 200), (0, 100), (0, 50)],
    velocity=canopy.velocity,
    diffusivity=canopy.diffusivity,
    releases=[tr.Release([(30, 50, 5)], rate=0.01)],
    boundaries={"west": tr.Value(0)},
    conservative=True,
)
u = tr.solve(problem, tr.Q1((24, 12, 12), supg=True))
print(f"{u(170, 50, 2):.2e} kg/m³ in the lee; {-u.balance.rates['east']:.4f} kg/s leave to the east")
