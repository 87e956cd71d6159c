"""The canopy model: Patel (2024), Tests 5 to 12. It draws the fine solutions into canopy.png.

Her 3D references have 128³ and 256³ cells; ours have 64³. She states no end or step: here they are 20 s and 1 s in 2D,
and 100 s and 10 s in 3D. So her errors, which are differences of norms, cannot be reproduced, and ours are given in
both measures. The data of her wind tunnel and of Hamburg are not available.
"""

import numpy as np
from common import timed
from matplotlib.figure import Figure
from transport_cases import canopy

from ddflood.transport import Q1, MovingBasis, MsFEM, solve

PUBLISHED = {9: "2.9, 2.7", 10: "5.9, 4.4", 11: "0.1, 0.1", 12: "0.1, 0.1"}  # of FEM and of MsFEM


def draw(axes, test, u):
    (west, east), *_, (_, top) = u.problem.box
    x, z = np.meshgrid(np.linspace(west, east, 400), np.linspace(0, top, 150))
    values = u(x, z) if test <= 8 else u(x, 0, z)
    axes.figure.colorbar(axes.pcolormesh(x, z, values, vmax=np.quantile(values, 0.999)), ax=axes)
    axes.set_title(f"Test {test}" + ", at y = 0" * (test > 8))


def run(report):
    figure, rows = Figure((13, 10), layout="constrained"), []
    solve(canopy(9), Q1(24), 1, step=1)  # loads the kernels
    for test, axes in zip(range(5, 13), figure.subplots(4, 2).T.ravel(), strict=True):
        problem, (cells, fine, clock) = canopy(test), (16, 16, (20, 1)) if test <= 8 else (8, 8, (100, 10))
        reference, whole = timed(solve, problem, Q1(cells * fine), clock[0], step=clock[1])
        runs = [
            timed(solve, problem, m, clock[0], step=clock[1])
            for m in (Q1(cells), MsFEM(cells, fine), MovingBasis(cells, fine))
        ]
        norm, errors = reference.errors().l2, [u.errors(reference).l2 for u, _ in runs]
        hers = ", ".join(f"{abs(u.errors().l2 - norm):.2g}" for u, _ in runs)
        cells = [f"{error / norm:.2%} in {seconds:.1f} s" for error, (_, seconds) in zip(errors, runs, strict=True)]
        rows.append([test, f"{whole:.1f} s", *cells, hers, PUBLISHED.get(test, "")])
        if test > 8:
            report.check(max(errors[1:]) < errors[0], f"Test {test}: both multiscale errors are below coarse Q1's")
        draw(axes, test, reference)
    header = ["test", "fine Q1", "coarse Q1", "MsFEM", "MovingBasis", "her measure", "published"]
    report.table("True relative L² errors against fine Q1, and whole times", header, rows)
    figure.savefig("canopy.png")
