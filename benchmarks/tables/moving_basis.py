"""Multiscale elements for advection: Patel (2024), Tests 3, 4 and 3D, and Simon and Behrens' Cases 1 to 4.

Each triple is L² / H¹ / L∞. Patel's errors are differences of norms, and her "MsFEM" rows are those of Q1 with a fine
quadrature. Simon and Behrens' errors are far too small to be relative ones, so only their ratios are given.
"""

from common import timed, triple
from transport_cases import PATEL, patel_norms, simon

from ddflood.transport import Q1, MovingBasis, MovingGrid, MsFEM, evolve, solve

PUBLISHED = {
    "3": {"Q1": (0.0085, 0.392, 0.0693), "Q1, fine quadrature": (0.0003, 0.031, 0.0004)},
    "4": {"Q1": (0.0052, 0.2646, 0.0367), "Q1, fine quadrature": (0.0038, 0.2618, 0.036)},
    "3D": {},
}
RATIOS = {(1, 15): 5.6, (1, 30): 12.3, (1, 60): 20.7, (2, 3): 3.9, (3, 4): 4.8, (4, 30): 9.7}


def patel(report):
    for test, published in PUBLISHED.items():
        problem, (cells, fine), rows, l2 = PATEL[test], (6, 8) if test == "3D" else (8, 16), [], {}
        clock = {"end": 0.2 if test == "3D" else 0.5, "step": 0.01}
        reference, whole = timed(solve, problem, Q1(cells * fine), **clock)
        methods = Q1(cells), Q1(cells, subcells=fine), MsFEM(cells, fine), MovingBasis(cells, fine)
        for name, method in zip(("Q1", "Q1, fine quadrature", "MsFEM", "MovingBasis"), methods, strict=True):
            u, seconds = timed(solve, problem, method, **clock)
            true, hers = u.errors(reference), abs(patel_norms(reference, cells * fine) - patel_norms(u, cells))
            rows.append([name, triple(true), triple(hers), triple(published.get(name, ())), f"{seconds:.1f}"])
            l2[name] = true.l2
        title = f"Test {test}: the reference, Q1 on {cells * fine} cells to a side, takes {whole:.1f} s"
        report.table(title, ["", "true errors", "her measure", "published", "seconds"], rows)
        gain = l2["Q1"] / l2["MovingBasis"]
        if published:
            report.check(gain >= 3, f"Test {test}: at least 3 times below coarse Q1: {gain:.1f}")
        if test == "3":
            masses = [u.balance.stored for u in evolve(problem, method, **clock)]
            report.check((drift := max(masses) / min(masses) - 1) < 1e-10, f"Test 3: mass is kept, to {drift:.0e}")
        if test == "4":
            report.check(l2["MovingBasis"] < l2["Q1, fine quadrature"], "Test 4: below Q1 with a fine quadrature")


def simon_and_behrens(report):
    methods = [MovingGrid(10, 1, subcells=75, coordinates="mean-flow")]
    methods += [MovingGrid(10, 75, coordinates=kind) for kind in ("eulerian", "mean-flow", "characteristic")]
    rows = []
    for (case, k), published in RATIOS.items():
        problem = simon(case, k)
        reference, rougher = (solve(problem, Q1(3000 // n), 1, step=2.5e-4 * n, theta=0.5) for n in (1, 2))
        solutions, norm = [solve(problem, m, 1, step=1e-3, theta=0.5) for m in methods], reference.errors().l2
        errors = [u.errors(reference).l2 / norm for u in (*solutions, rougher)]
        rows.append([f"{case}, {k}", *(f"{e:.2g}" for e in errors), f"{errors[0] / errors[3]:.1f}", published])
        report.check(errors[0] >= 3.5 * errors[3], f"Case {case}, {k}: characteristic is at least 3.5 times below FEM")
        if case == 1:
            report.check(solutions[2].errors(solutions[3]).l2 < 1e-7, "  and the same as mean-flow")
    header = ["case", "FEM", "Eulerian", "mean-flow", "characteristic", "reference at half", "ratio", "published"]
    report.table("Relative L² errors at t = 1, against Q1 on 3,000 cells", header, rows)


def run(report):
    patel(report)
    simon_and_behrens(report)
