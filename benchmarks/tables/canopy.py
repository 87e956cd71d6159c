"""The canopy model: Patel (2024), Tests 5 to 12. It draws the fine solutions into canopy.png.

Her 3D references have 128³ and 256³ cells; ours have 64³. She states no end or step: here they are 20 s and 1 s in 2D,
and 100 s and 10 s in 3D. So her errors, which are differences of norms, cannot be reproduced, and ours are given in
both measures. She gives only pictures of Tests 5 to 8, so those are checked against a solution by scikit-fem. The data
of her wind tunnel and of Hamburg are not available.
"""

import numpy as np
import skfem
from common import Report, timed
from matplotlib.figure import Figure
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad
from skfem.models import mass
from transport_cases import canopy

from ddflood.transport import Q1, MovingBasis, MsFEM, solve

PUBLISHED = {9: "2.9, 2.7", 10: "5.9, 4.4", 11: "0.1, 0.1", 12: "0.1, 0.1"}  # of FEM and of MsFEM
# The buildings of Tests 5 to 8, as the inequalities of her sections 7.2 to 7.5.
BUILT = {
    5: lambda x, z: (abs(x - 50) <= 10) & (z <= 30),
    6: lambda x, z: z <= 10 - abs(x - 50),
    7: lambda x, z: (abs(x - 50) <= 10) & (z <= x - 40),
    8: lambda x, z: (z <= 10 - abs(abs(x - 50) - 30)) | (abs(x - 50) <= 10) & (z <= 20 - abs(x - 50)),
}


def by_scikit_fem(test, cells, end, step):
    """Return the nodes and values of Q1 with backward Euler, from the thesis' formulas and with no part of ddflood."""
    built, height = BUILT[test], 30 if test == 5 else 20

    @skfem.BilinearForm
    def transport(u, v, w):
        z, inside = w.x[1], built(*w.x)
        wind = np.where(z <= height, 4 * np.exp(z / height - 1), 0.35 / 0.4 * np.log((z + 0.5) / 0.5))
        return np.where(inside, 1e4, z) * dot(grad(u), grad(v)) + wind * ~inside * grad(u)[0] * v

    mesh = skfem.MeshQuad.init_tensor(np.linspace(-50, 150, cells + 1), np.linspace(0, 50, cells + 1))
    basis, (x, z) = skfem.Basis(mesh, skfem.ElementQuad1(), intorder=3), mesh.p
    free, M = (x > -50) & (z > 0), mass.assemble(basis)
    flux = skfem.LinearForm(lambda v, w: np.exp(-((w.x[1] - 25) ** 2)) * v).assemble(basis.boundary(intorder=3))
    initial = skfem.LinearForm(lambda v, w: ~built(*w.x) * v).assemble(basis)
    u = skfem.solve(*skfem.condense(M, initial, x=1.0 * ~built(x, z), I=np.flatnonzero(free)))
    A = M / step + transport.assemble(basis)
    lu = splu(A[free][:, free].tocsc())
    for _ in range(round(end / step)):
        u[free] += lu.solve((M @ u / step + flux - A @ u)[free])
    return mesh.p, u


def draw(axes, test, u):
    (west, east), *_, (_, top) = u.problem.box
    x, z = np.meshgrid(np.linspace(west, east, 400), np.linspace(0, top, 150))
    values = u(x, z) if test <= 8 else u(x, 0, z)
    axes.figure.colorbar(axes.pcolormesh(x, z, values, vmax=np.quantile(values, 0.999)), ax=axes)
    axes.set_title(f"Test {test}" + ", at y = 0" * (test > 8))


def compare(report, test, cells, fine, end, step):
    """Check one test. Return its fine solution, and its row of the table."""
    problem = canopy(test)
    reference, whole = timed(solve, problem, Q1(cells * fine), end, step=step)
    if test in BUILT:
        nodes, values = by_scikit_fem(test, cells * fine, end, step)
        difference = np.abs(reference(*nodes) - values).max()
        report.check(difference < 1e-6, f"Test {test}: fine Q1 is within 1e-6 of scikit-fem's: {difference:.0e}")
    runs = [timed(solve, problem, m, end, step=step) for m in (Q1(cells), MsFEM(cells, fine), MovingBasis(cells, fine))]
    norm, errors = reference.errors().l2, [u.errors(reference).l2 for u, _ in runs]
    report.check(max(errors[1:]) < errors[0], f"Test {test}: both multiscale errors are below coarse Q1's")
    # A basis that stayed multilinear would give this error, so the check needs a margin beyond rounding.
    plain = solve(problem, Q1(cells, subcells=fine), end, step=step).errors(reference).l2
    claim = f"Test {test}: MovingBasis beats Q1 with a fine quadrature: {errors[2] / norm:.2%} for {plain / norm:.2%}"
    report.check(errors[2] < 0.999 * plain, claim)
    hers = ", ".join(f"{abs(u.errors().l2 - norm):.2g}" for u, _ in runs)
    results = [f"{error / norm:.2%} in {seconds:.1f} s" for error, (_, seconds) in zip(errors, runs, strict=True)]
    return reference, [test, f"{whole:.1f} s", *results, hers, PUBLISHED.get(test, "")]


def main(quick=False):
    """The quick form has Tests 5 to 8 with a reference on 64² cells, and draws nothing."""
    report = Report()
    if quick:
        results = [compare(report, test, cells=8, fine=8, end=20, step=2) for test in BUILT]
    else:
        solve(canopy(9), Q1(24), 1, step=1)  # loads the kernels, so that they are not timed
        results = [compare(report, test, cells=16, fine=16, end=20, step=1) for test in BUILT]
        results += [compare(report, test, cells=8, fine=8, end=100, step=10) for test in PUBLISHED]
        figure = Figure((13, 10), layout="constrained")
        for (reference, row), axes in zip(results, figure.subplots(4, 2).T.ravel(), strict=True):
            draw(axes, row[0], reference)
        figure.savefig("canopy.png")
    header = ["test", "fine Q1", "coarse Q1", "MsFEM", "MovingBasis", "her measure", "published"]
    report.table("True relative L² errors against fine Q1, and whole times", header, [row for _, row in results])
    report.exit()
