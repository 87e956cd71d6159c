"""Boutilier (2024), Table 3.12 and section 3.7.2: the Trefftz space as a coarse model.

First, Galerkin's method for ε u − div(u^α ∇u) = 0 on a 360 m square of the synthetic district, with u = 1 on the west
and 0 on the east. The thesis gives neither ε nor its survey; we take ε = 1e-4 and α = 3/2, and stop at 64 × 64.
Then ddflood's coarse flood model beside the fine one on Nice, with an outflow on the south side only.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
import shapely
from common import NICE_BOUNDS, Report, nice_domain, reference

import ddflood
import meshing
import preconditioners as pc

EPSILON, ALPHA = 1e-4, 1.5
# Relative L2 and H1 errors, without walls and with them
PUBLISHED = {
    8: [(0.0136, 0.1718), (0.0245, 0.2308)],
    16: [(0.0085, 0.1427), (0.0179, 0.1895)],
    32: [(0.0054, 0.1161), (0.0103, 0.1548)],
    64: [(0.0028, 0.0802), (0.0046, 0.1117)],
}
WEST, EAST = 60, 420


def stationary_errors(mesh):
    """With u^α ∇u = ∇u^(α+1) / (α + 1), it is a porous medium equation."""
    x = mesh.points[:, 0]
    options = {"boundary": lambda x, y: 1.0 * (x == WEST), "fixed": (x == WEST) | (x == EAST)}
    problem = ddflood.PorousMedium(mesh, ALPHA + 1, 1 / (EPSILON * (ALPHA + 1)), **options)
    linear, subdomains = ddflood.Poisson(mesh, source=0, **options), problem.decompose()
    start = linear.approximate(pc.Trefftz())  # carries the boundary values
    fine = pc.NewtonKrylovSchwarz(subdomains).solve(problem, start).u

    P = pc.Trefftz().basis(linear.A, subdomains)
    R = sp.csr_array(P.T)
    galerkin = pc.NonlinearProblem(
        lambda c: R @ problem.residual(start + P @ c), lambda c: R @ problem.jacobian(start + P @ c) @ P
    )
    coarse = start + P @ pc.Newton().solve(galerkin, np.zeros(P.shape[1])).u

    error, fine = problem.expand(coarse - fine) * ~problem.fixed, problem.expand(fine)
    corners = mesh.points[mesh.triangles]
    sides = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)

    def squared_norms(u):
        values = u[mesh.triangles]
        return np.array(
            [
                mesh.areas @ (values**2).mean(axis=1),
                (np.einsum("tc,tcx->tx", values, sides) ** 2).sum(axis=1) @ (1 / mesh.areas),
            ]
        )

    return np.sqrt(squared_norms(error) / squared_norms(fine))


def stationary(report, sides, max_area):
    district = meshing.SyntheticDistrict()
    for walls, footprints in enumerate([district.buildings, district.footprints]):
        domain = meshing.perforate(shapely.box(WEST, 400, EAST, 760), footprints)
        largest = max(domain.ground.geoms, key=shapely.area)  # a yard with no fixed node has no harmonic function
        domain = replace(domain, ground=shapely.MultiPolygon([largest]))
        errors = np.array([stationary_errors(meshing.triangulate(domain, (side, side), max_area)) for side in sides])
        theirs = np.array([PUBLISHED[side][walls] for side in sides])
        rows = [
            [side, *(f"{a:.4f} ({b:.4f})" for a, b in zip(errors[i], theirs[i], strict=True))]
            for i, side in enumerate(sides)
        ]
        report.table(f"{'With' if walls else 'No'} walls: relative error, ours (published)", ["√N", "L2", "H1"], rows)
        report.check((np.diff(errors, axis=0) < 0).all(), "both errors fall")
        report.check((errors <= 2 * theirs).all(), "no error is more than twice the published one")


def depths_of(model, end):
    return [state.depth for state in ddflood.evolve(model, model.start(), end, max_step=4)]


def level_error(mesh, bed, boundaries, end):
    """The mean difference in level between the coarse and the fine model, in m, where either is over 10 cm deep."""
    friction = ddflood.Friction.chezy(30)
    fine = ddflood.DiffusiveWave(mesh.points, mesh.triangles, bed, friction, boundaries)
    coarse = ddflood.TrefftzGalerkin(mesh.points, mesh.triangles, mesh.subdomain, bed, friction, boundaries)
    errors = [
        np.average(np.abs(coarse.bed + b - bed - a), weights=fine.areas * (np.maximum(a, b) > 0.1))
        for a, b in zip(depths_of(fine, end), depths_of(coarse, end), strict=True)
    ]
    return np.mean(errors)


def nice_error(nx):
    mesh = meshing.triangulate(nice_domain(), (nx, 2 * nx), 10)
    (x, y), bed = mesh.points.T, meshing.read_raster(reference("nice/terrain.tif")).sample(mesh.points)
    river = (y == NICE_BOUNDS[3]) & (x >= 1045070) & (x <= 1045165)
    return level_error(mesh, bed, [ddflood.FreeOutflow(y == NICE_BOUNDS[1]), ddflood.Level(river, 17.7)], 900)


def flood(report):
    errors = {nx: nice_error(nx) for nx in (16, 32, 64)}
    rows = [[f"{nx} × {2 * nx}", f"{100 * error:.1f}"] for nx, error in errors.items()]
    title = "Mean level error where either depth is over 10 cm, over 900 s (published: some 5 cm at 64 × 128)"
    report.table(title, ["subdomains", "error, cm"], rows)
    report.check(errors[16] > errors[32] > errors[64] and errors[64] <= 0.1, "the error falls, to 10 cm or less")


def main(quick=False):
    """The quick form has the stationary problem only, on two partitions and a coarser mesh."""
    report = Report()
    if quick:
        stationary(report, (8, 16), max_area=30)
    else:
        stationary(report, tuple(PUBLISHED), max_area=2)
        flood(report)
    report.exit()
