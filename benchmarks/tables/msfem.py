"""Elliptic multiscale elements: Patel (2024), Tests 1 and 2. Each triple is L² / H¹ / L∞.

Her errors are differences of norms, and for MsFEM those of the Q1 function with its coarse weights. The true errors
are norms of differences, with the gradient alone for H¹. The reference is Q1 on 128² cells, as hers is.
"""

import numpy as np
import skfem
from common import timed, triple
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


def patel(report):
    for test, published in PUBLISHED.items():
        reference, true, hers, rows = solve(PATEL[test], Q1(128)), {}, {}, []
        for name, method in METHODS.items():
            u = solve(PATEL[test], method)
            true[name] = u.errors(reference)
            hers[name] = abs(patel_norms(reference, 128) - patel_norms(u, 128 if name == "adaptive" else 8))
            rows.append([name, u.unknowns, triple(true[name]), triple(hers[name]), triple(published.get(name, ()))])
        report.table(f"Test {test}", ["", "unknowns", "true errors", "her measure", "published"], rows)
    report.check(np.allclose(hers["MsFEM"], published["MsFEM"], rtol=0.1), "Test 2, in her measure: within 10 %")
    gain = true["Q1"].l2 / true["MsFEM"].l2
    report.check(gain >= 5, f"Test 2: the true L² error is at least 5 times below coarse Q1's: {gain:.1f}")


def cube(report):
    problem = Problem(CUBE, diffusivity=rough, source=1, boundaries={"all": Value(0)})
    solve(problem, Q1(24))  # loads the kernels
    reference, seconds = timed(solve, problem, Q1(64))
    rows = [["Q1, 64³", "", f"{seconds:.1f}"]]
    for name, method in {"Q1, 8³": Q1(8), "MsFEM": MsFEM(8, 8), "oversampled": MsFEM(8, 8, oversampling=2)}.items():
        u, seconds = timed(solve, problem, method)
        rows.append([name, triple(u.errors(reference)), f"{seconds:.1f}"])
    report.table("A rough coefficient in the unit cube", ["", "true errors", "seconds"], rows)


def as_coarse_space(report):
    rows = []
    for cells in (4, 8, 16, 32):
        basis = skfem.Basis(skfem.MeshQuad.init_tensor(*[np.linspace(0, 1, 12 * cells + 1)] * 2), skfem.ElementQuad1())
        A = skfem.BilinearForm(lambda u, v, w: rough(*w.x) * dot(grad(u), grad(v))).assemble(basis)
        free = basis.complement_dofs(basis.get_dofs())
        A, points = A[free][:, free], basis.doflocs.T[free]
        subdomains = pc.Decomposition.from_matrix(A, (points * cells).astype(int) @ (cells, 1))
        spaces = None, pc.Multiscale(points, [np.linspace(0, 1, cells + 1)] * 2)
        rows.append(
            [f"{cells}²", *(pc.gmres(A, np.ones(len(free)), pc.Schwarz(A, subdomains, s)).iterations for s in spaces)]
        )
    report.table("GMRES iterations with Schwarz", ["subdomains", "one level", "Multiscale"], rows)
    report.check(rows[-1][2] <= 1.5 * rows[0][2], "with Multiscale they hardly grow")


def assembly():
    problem, form = (
        Problem(CUBE, diffusivity=rough),
        skfem.BilinearForm(lambda u, v, w: rough(*w.x) * dot(grad(u), grad(v))),
    )
    mesh = skfem.MeshHex.init_tensor(*[np.linspace(0, 1, 33)] * 3)
    theirs = timed(lambda: form.assemble(skfem.Basis(mesh, skfem.ElementHex1(), intorder=3)))[1]
    ours = timed(lambda: Forms(problem, Q1(32).function_space(problem)).operator(0.0))[1]
    print(f"Assembling Q1 on 32³ cells takes {ours:.2f} s, and {theirs / ours:.0f} times that by scikit-fem")


def run(report):
    for part in (patel, cube, as_coarse_space):
        part(report)
    assembly()
