"""The plain baseline: ddflood's discrete equations in NumPy and SciPy, as a careful user would write them.

python benchmarks/plain_baseline.py SCENARIO TOLERANCE END

It uses Newton's method with projection onto u ≥ z, and a tuned SuperLU on the wet nodes only. A step has converged
when the imbalance |F| Δt / m is under TOLERANCE metres at every node. It shares the mesher with ddflood and nothing
else, so it also checks ddflood's answer. It takes a scenario of the form of nice/overflow.toml, runs it for END
seconds, prints its result as JSON, and writes no files.
"""

import json
import sys
import tomllib
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import shapely
from scipy.sparse.linalg import splu

import meshing


def flood(points, triangles, z, fixed, level, chezy, dt, end, tolerance):
    n = len(points)
    corners = points[triangles]
    sides = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
    area = (sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]) / 2
    hats = sides[:, :, ::-1] * [-1, 1] / (2 * area[:, None, None])
    mass = np.bincount(triangles.ravel(), np.repeat(area / 3, 3))
    pairs = np.sort(triangles[:, [1, 2, 2, 0, 0, 1]].reshape(-1, 2), axis=1)
    edges, edge = np.unique(pairs, axis=0, return_inverse=True)
    i, j = edges.T
    stiffness = -(np.roll(hats, -1, axis=1) * np.roll(hats, -2, axis=1)).sum(axis=2) * area[:, None]
    weight = np.maximum(np.bincount(edge, stiffness.ravel()), 0)
    edge_area = np.bincount(edge, np.repeat(area, 3))

    u, iterations = z.copy(), 0
    for _ in range(round(end / dt)):
        old = u.copy()
        u[fixed] = level[fixed]
        slope = (np.einsum("tc,tcx->tx", u[triangles], hats) ** 2).sum(axis=1)
        tau = chezy * weight * (np.bincount(edge, np.repeat(area * slope, 3)) / edge_area + 1e-10) ** -0.25
        for _ in range(100):
            h, drop = u - z, u[i] - u[j]
            wet = np.flatnonzero(np.where(drop > 0, h[i], h[j]) > 0)
            a, b, drop, t = i[wet], j[wet], drop[wet], tau[wet]
            upstream = np.where(drop > 0, h[a], h[b])
            root = np.sqrt(upstream)
            k, slope_of_k = t * upstream * root, 1.5 * t * root * drop
            F = mass * (u - old) / dt + np.bincount(a, k * drop, n) - np.bincount(b, k * drop, n)
            if np.abs(F * dt / mass)[~fixed].max() < tolerance:
                break
            by_a, by_b = k + slope_of_k * (drop > 0), -k + slope_of_k * (drop <= 0)
            J = sp.csr_array((np.r_[by_a, by_b, -by_a, -by_b], (np.r_[a, a, b, b], np.r_[a, b, a, b])), (n, n))
            active = np.flatnonzero(((np.diff(J.indptr) > 0) | (F != 0)) & ~fixed)
            J = (J + sp.diags_array(mass / dt))[active][:, active].tocsc()
            lu = splu(J, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=1, options={"SymmetricMode": True})
            step = lu.solve(F[active])
            u[active] = np.maximum(u[active] - step, z[active])
            iterations += 1
        else:
            sys.exit("the baseline did not converge")
    return {"stored": (mass * (u - z)).sum(), "wet_area_m2": mass[u - z > 0.01].sum(), "iterations": iterations}


def main(path, tolerance, end):
    scenario = tomllib.loads(path.read_text(encoding="utf-8"))
    domain, time, inlet = scenario["domain"], scenario["time"], scenario["boundary"][1]
    footprints = meshing.read_features(path.parent / domain["buildings"]).geometries
    ground = meshing.perforate(shapely.box(*domain["bounds"]), footprints)
    mesh = meshing.triangulate(ground, (8, 16), scenario["mesh"]["max_area"])
    z = meshing.read_raster(path.parent / domain["terrain"]).sample(mesh.points)
    river = shapely.dwithin(shapely.LineString(inlet["where"]), shapely.points(mesh.points), 1e-6)
    level = np.where(river, np.maximum(z, inlet["level"]), z)
    chezy = scenario["friction"]["chezy"]
    result = flood(mesh.points, mesh.triangles, z, mesh.outer, level, chezy, time["max_step"], end, tolerance)
    print(json.dumps(result))


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(float, sys.argv[2:]))
