"""ANUGA with its default scheme, on the mesh of a case file: run_anuga.py CASE RESULT LIMIT."""

import sys
import time

import anuga
import numpy as np

case, limit = dict(np.load(sys.argv[1])), float(sys.argv[3])
# Exactly symmetric triangles on the boundary give NaN, so the nodes are moved by up to 0.1 mm.
points = case["points"] + np.random.default_rng(0).uniform(-1e-4, 1e-4, case["points"].shape)
tags = {
    divmod(int(side), 3): "open" if free else "wall" for side, free in zip(case["sides"], case["free"], strict=True)
}
domain = anuga.Domain(points - points.min(axis=0), case["triangles"].astype(np.int64), tags)
domain.set_store(False)
anuga.set_omp_num_threads(2)
domain.set_quantity("elevation", case["bed"], location="centroids")
domain.set_quantity("stage", np.maximum(case["bed"], case["level"]), location="centroids")
domain.set_quantity("friction", case["manning"], location="centroids")
conditions = {"wall": anuga.Reflective_boundary(domain), "open": anuga.Dirichlet_boundary([-100, 0, 0])}
domain.set_boundary({tag: conditions[tag] for tag in set(tags.values())})


class Source(anuga.Operator):
    """Adds water and tracks the peak depth. ANUGA's own operator for a rate does more, and takes longer."""

    def __call__(self):
        if domain.get_time() < case["source_end"]:
            stage[fed] += rates * domain.timestep
        np.maximum(peak, stage, out=peak)


stage, fed = domain.quantities["stage"].centroid_values, np.flatnonzero(case["source"])
peak, rates, end = stage.copy(), case["source"][fed], float(case["end"])
Source(domain)
domain.set_evolve_max_timestep(1.0)  # a dry domain would set no limit
start = time.perf_counter()
for now in domain.evolve(yieldstep=end / 100, finaltime=end):
    if now and (expected := (time.perf_counter() - start) * end / now) > limit and now >= 0.03 * end:
        np.savez(sys.argv[2], expected=expected)
        sys.exit()
np.savez(sys.argv[2], peak=peak - case["bed"], seconds=time.perf_counter() - start)
