"""Boutilier (2024), Table 2.1: the Trefftz space as an approximation on an L-shaped domain.

3 × 3 subdomains, edge refinement, P2 elements graded towards the corner, and u = r^(2/3) cos(2/3 (θ − π/2)).
"""

from types import SimpleNamespace

import numpy as np
import skfem
from common import Report

import ddflood
import preconditioners as pc

# log10 of the relative error at refinements 0 to 3, by degree
PUBLISHED_H1 = {1: [-1.098, -1.601, -2.132, -2.626], 2: [-1.812, -2.665, -3.35, -4.043]}
PUBLISHED_L2 = {1: [-1.881, -2.762, -3.677, -4.514], 2: [-2.864, -4.026, -4.993, -6.014]}
LEAST_ORDER = {1: 1.5, 2: 2.2}


def polar(x, y):
    return np.hypot(x, y), np.mod(np.arctan2(y, x) - np.pi / 4, 2 * np.pi) + np.pi / 4


def exact(x, y):
    r, theta = polar(x, y)
    return r ** (2 / 3) * np.cos(2 / 3 * (theta - np.pi / 2))


def gradient(x, y):
    r, theta = polar(x, y)
    turn = theta - 2 / 3 * (theta - np.pi / 2)
    return 2 / 3 * r ** (-1 / 3) * np.cos(turn), 2 / 3 * r ** (-1 / 3) * np.sin(turn)


def graded_mesh(cells=96):
    """Squares split in two, then bisected until each triangle is small beside its distance to the corner."""
    grid = skfem.MeshTri.init_tensor(*[np.linspace(-1, 1, cells + 1)] * 2)
    grid = grid.remove_elements(lambda x: (x[0] > 0) & (x[1] > 0))
    for _ in range(20):
        corners = grid.p[:, grid.t]
        size = np.ptp(corners, axis=1).max(axis=0)
        grid = grid.refined(np.flatnonzero(size > np.hypot(*corners.mean(axis=1)) ** 0.8 * 6 / cells))
    column, row = np.floor(1.5 * (grid.p[:, grid.t].mean(axis=1) + 1)).astype(int)
    outer = np.abs(grid.p).max(axis=0) > 1 - 1e-12
    return SimpleNamespace(points=grid.p.T, triangles=grid.t.T, subdomain=3 * row + column, outer=outer)


def main(quick=False):
    """The smallest errors need the whole fine mesh, so the quick form is the same."""
    report = Report()
    problem = ddflood.Poisson(graded_mesh(), degree=2, source=0, boundary=exact)
    for degree in (1, 2):
        solutions = [problem.approximate(pc.Trefftz(degree, refinement)) for refinement in range(4)]
        l2, h1 = np.log10([problem.errors(x, exact, gradient) for x in solutions]).T
        columns = h1, PUBLISHED_H1[degree], l2, PUBLISHED_L2[degree]
        rows = [[level, *(f"{column[level]:.3f}" for column in columns)] for level in range(4)]
        header = "refinement", "H1", "published", "L2", "published"
        report.table(f"p = {degree}: log10 of the relative error ({len(problem.b):,} fine unknowns)", header, rows)
        order = (h1[0] - h1[-1]) / np.log10(2) / 3
        report.check(order >= LEAST_ORDER[degree], f"mean H1 order {order:.2f} is at least {LEAST_ORDER[degree]}")
        factor = 10 ** np.abs([h1 - PUBLISHED_H1[degree], l2 - PUBLISHED_L2[degree]]).max()
        report.check(factor <= 2, f"every error is within a factor of 2 of the published one: {factor:.2f}")
    report.exit()
