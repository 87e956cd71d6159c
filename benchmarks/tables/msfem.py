"""Elliptic multiscale elements: Patel (2024), Tests 1 and 2. Each triple is L² / H¹ / L∞.

Her errors are differences of norms, and for MsFEM those of the Q1 function with its coarse weights. The true errors
are norms of differences, with the gradient alone for H¹. The reference is Q1 on 128² cells, as hers is.
Her figures for Test 1 are not reproduced; docs/published-results.md says why. The quick form leaves that check out.
"""

import numpy as np
import skfem
from common import Report, timed, triple
from skfem.helpers import dot, grad
from transport_cases import CUBE, PATEL, patel_norms

import preconditioners as pc
from ddflood.transport import Q1, Adaptive, MsFEM, Problem, Value, solve
from ddflood.transport.schemes import Forms

METHODS = {"Q1": Q1(8), "MsFEM": MsFEM(8, 16), "oversampled": MsFEM(8, 16, oversampling=8), "adaptive": Adaptive(2, 8)}
PUBLISHED = {
    "1": {"Q1": (0.008, 0.1011, 0.0146), "MsFEM": (0.0019, 0.0555, 0.0041), "adaptive": (0.00304, 0.0208, 0.01156)},
    "2": {"Q1": (0.0159, 0.073, 0.14), "MsFEM": (0.0025, 0.034, 0.056), "adaptive": (0.0097, 0.019, 0.027)},
}


def rough(*x):
    return 1.05 + np.prod([np.sin(2 * np.pi * axis / 0.09) for axis in x], axis=0)


def patel(report, test, quick):
    problem, published, true, hers, rows = PATEL[test], PUBLISHED[test], {}, {}, []
    reference = solve(problem, Q1(128))
    for name in ("Q1", "MsFEM") if quick else METHODS:
        u = solve(problem, METHODS[name])
        true[name] = u.errors(reference)
        hers[name] = abs(patel_norms(reference, 128) - patel_norms(u, 128 if name == "adaptive" else 8))
        rows.append([name, u.unknowns, triple(true[name]), triple(hers[name]), triple(published.get(name, ()))])
    report.table(f"Test {test}", ["", "unknowns", "true errors", "her measure", "published"], rows)
    if not (quick and test == "1"):
        agrees = np.allclose(hers["MsFEM"], published["MsFEM"], rtol=0.1, atol=0)
        report.check(agrees, f"Test {test}: MsFEM is within 10 % of the published errors, in her measure")
    gains, theirs = hers["Q1"] / hers["MsFEM"], np.divide(published["Q1"], published["MsFEM"])
    claim = f"Test {test}: its gains over Q1 are at least hers over 1.25: {triple(gains)} for {triple(theirs)}"
    report.check((gains >= theirs / 1.25).all(), claim)
    if test == "1":
        ours, independent = reference.errors().l2, norm_of_test_1(128)
        report.check(abs(ours / independent - 1) < 1e-6, f"Test 1: the reference has scikit-fem's norm: {ours:.6f}")
        if not quick:
            print(f"On 256² and 512² cells that norm is {norm_of_test_1(256):.4f} and {norm_of_test_1(512):.4f}")
    else:
        gain = true["Q1"].l2 / true["MsFEM"].l2
        report.check(gain >= 5, f"Test 2: the true L² error is at least 5 times below coarse Q1's: {gain:.1f}")


def norm_of_test_1(cells):
    """The L² norm of the Q1 solution of Test 1, by scikit-fem with the thesis' two Gauss points on each axis."""
    mesh = skfem.MeshQuad.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2)
    basis = skfem.Basis(mesh, skfem.ElementQuad1(), intorder=3)
    A = skfem.BilinearForm(lambda u, v, w: dot((1 + np.sin(4 * np.pi * w.x / 0.05)) * grad(u), grad(v))).assemble(basis)
    b = skfem.LinearForm(lambda v, w: np.sin(2 * np.pi * w.x).prod(axis=0) * v).assemble(basis)
    u = skfem.solve(*skfem.condense(A, b, D=basis.get_dofs()))
    return np.sqrt(skfem.Functional(lambda w: w.u**2).assemble(basis, u=u))


def cube(report):
    problem = Problem(CUBE, diffusivity=rough, source=1, boundaries={"all": Value(0)})
    solve(problem, Q1(24))  # loads the kernels
    reference, seconds = timed(solve, problem, Q1(64))
    rows = [["Q1, 64³", "", f"{seconds:.1f}"]]
    for name, method in {"Q1, 8³": Q1(8), "MsFEM": MsFEM(8, 8), "oversampled": MsFEM(8, 8, oversampling=2)}.items():
        u, seconds = timed(solve, problem, method)
        rows.append([name, triple(u.errors(reference)), f"{seconds:.1f}"])
    report.table("A rough coefficient in the unit cube", ["", "true errors", "seconds"], rows)


def as_coarse_space(report, sizes):
    rows = []
    for cells in sizes:
        basis = skfem.Basis(skfem.MeshQuad.init_tensor(*[np.linspace(0, 1, 12 * cells + 1)] * 2), skfem.ElementQuad1())
        A = skfem.BilinearForm(lambda u, v, w: rough(*w.x) * dot(grad(u), grad(v))).assemble(basis)
        free = basis.complement_dofs(basis.get_dofs())
        A, points = A[free][:, free], basis.doflocs.T[free]
        subdomains = pc.Decomposition.from_matrix(A, (points * cells).astype(int) @ (cells, 1))
        spaces = None, pc.Multiscale(points, [np.linspace(0, 1, cells + 1)] * 2)
        rows.append(
            [
                f"{cells}²",
                *(
                    pc.gmres(A, np.ones(len(free)), pc.Schwarz(A, subdomains, s, method="ras")).iterations
                    for s in spaces
                ),
            ]
        )
    report.table("GMRES iterations with Schwarz", ["subdomains", "one level", "Multiscale"], rows)
    report.check(rows[-1][2] <= 1.5 * rows[0][2], "with Multiscale they grow by a factor of at most 1.5")


def assembly():
    problem, form = (
        Problem(CUBE, diffusivity=rough),
        skfem.BilinearForm(lambda u, v, w: rough(*w.x) * dot(grad(u), grad(v))),
    )
    mesh = skfem.MeshHex.init_tensor(*[np.linspace(0, 1, 33)] * 3)
    theirs = timed(lambda: form.assemble(skfem.Basis(mesh, skfem.ElementHex1(), intorder=3)))[1]
    ours = timed(lambda: Forms(problem, Q1(32).function_space(problem)).operator(0.0))[1]
    print(f"Assembling Q1 on 32³ cells takes {ours:.2f} s, and {theirs / ours:.0f} times that by scikit-fem")


def main(quick=False):
    """The quick form has Q1 and MsFEM on both tests, and the coarse space on up to 8² subdomains."""
    report = Report()
    for test in PUBLISHED:
        patel(report, test, quick)
    as_coarse_space(report, (4, 8) if quick else (4, 8, 16, 32))
    if not quick:
        cube(report)
        assembly()
    report.exit()
