"""ANUGA's default solver on the mesh of a case file. Prints the stored volume and the wet area."""

import json
import sys

import anuga
import numpy as np

case = dict(np.load(sys.argv[1]))
left, right, north = case["inlet"]
# Exactly symmetric triangles on the boundary give NaN, so the nodes are shaken by a tenth of a millimetre.
points = case["points"] + np.random.default_rng(0).uniform(-1e-4, 1e-4, case["points"].shape)
triangles = case["triangles"].astype(np.int64)

sides = triangles[:, [1, 2, 2, 0, 0, 1]].reshape(-1, 2)
_, first, uses = np.unique(np.sort(sides), axis=0, return_index=True, return_counts=True)
tags = {}
for side in first[uses == 1]:
    x, y = case["points"][sides[side]].mean(axis=0)
    open_ = case["outer"][sides[side]].all() and not (y == north and left < x < right)
    tags[divmod(int(side), 3)] = "open" if open_ else "wall"

domain = anuga.Domain(points, triangles, tags)
domain.set_store(False)
anuga.set_omp_num_threads(2)
domain.set_quantity("elevation", case["bed"], location="vertices")
domain.set_quantity("stage", expression="elevation")
domain.set_quantity("friction", float(case["manning"]))
domain.set_boundary({"wall": anuga.Reflective_boundary(domain), "open": anuga.Dirichlet_boundary([-100, 0, 0])})
strip = [[left, north - 6], [right, north - 6], [right, north], [left, north]]
anuga.Inlet_operator(domain, anuga.Region(domain, polygon=strip), Q=float(case["discharge"]))

for _ in domain.evolve(yieldstep=float(case["end"]) / 6, finaltime=float(case["end"])):
    pass
depth = domain.quantities["stage"].centroid_values - domain.quantities["elevation"].centroid_values
print(json.dumps([depth @ domain.areas, domain.areas[depth > 0.01].sum()]))
