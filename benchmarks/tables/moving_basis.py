"""Multiscale elements for advection: Patel (2024), Tests 3, 4 and 3D, and Simon and Behrens' Cases 1 to 4.

Each triple is L² / H¹ / L∞. Patel's errors are differences of norms, and her "MsFEM" rows are those of Q1 with a fine
quadrature. Simon and Behrens' errors have an unexplained scale, so only ratios of them are compared. Their gains in
Case 1 are not reached for k of 30 and more; docs/published-results.md says why. The quick form leaves those rows out.
"""

import numpy as np
from common import Report, triple
from independent_case_1 import relative_errors
from transport_cases import PATEL, patel_norms, simon

from ddflood.transport import Q1, MovingBasis, MovingGrid, MsFEM, evolve, solve

# Patel's Tables 6.3 and 6.4. Her 3D test is not ours, which has fewer periods so that the fine grid resolves them.
PUBLISHED = {
    "3": {"Q1": (0.0085, 0.392, 0.0693), "Q1, fine quadrature": (0.0003, 0.031, 0.0004)},
    "4": {"Q1": (0.0052, 0.2646, 0.0367), "Q1, fine quadrature": (0.0038, 0.2618, 0.036)},
    "3D": {},
}
# Simon and Behrens' L² errors of FEM and of characteristic MsFEM, in units of 1e-5: Table 1, and a row of 2, 3 and 5.
CASE_1 = {15: (10.36, 1.848), 30: (17.70, 1.437), 45: (20.54, 1.160), 60: (23.70, 1.143)}
OTHER_CASES = {(2, 3): (4.052, 1.038), (3, 4): (26.88, 5.635), (4, 30): (21.73, 2.233)}
# The paper does not state the width of its Gaussian. From 0.07 to 0.15, that changes the ratios by under 3 %.
FEM_TOLERANCE = 0.05
# Nor does it state all of the multiscale method. As in the other tables, our error may be 1.25 times the published one.
GAIN_TOLERANCE = 1.25
PAPER_CLOCK = {"end": 1, "step": 1e-3, "theta": 0.5}


def patel(report, test, cells, fine, end):
    problem, published, clock, rows, l2, hers = PATEL[test], PUBLISHED[test], {"end": end, "step": 0.01}, [], {}, {}
    reference = solve(problem, Q1(cells * fine), **clock)
    methods = Q1(cells), Q1(cells, subcells=fine), MsFEM(cells, fine), MovingBasis(cells, fine)
    for name, method in zip(("Q1", "Q1, fine quadrature", "MsFEM", "MovingBasis"), methods, strict=True):
        u = solve(problem, method, **clock)
        true, hers[name] = u.errors(reference), abs(patel_norms(reference, cells * fine) - patel_norms(u, cells))
        rows.append([name, triple(true), triple(hers[name]), triple(published.get(name, ()))])
        l2[name] = true.l2
    title = f"Test {test}, against Q1 on {cells * fine} cells to a side"
    report.table(title, ["", "true errors", "her measure", "published"], rows)
    gain = l2["Q1"] / l2["MovingBasis"]
    report.check(gain >= 3, f"Test {test}: MovingBasis is at least 3 times below coarse Q1: {gain:.1f}")
    report.check(l2["MovingBasis"] < l2["Q1, fine quadrature"], f"Test {test}: and below Q1 with a fine quadrature")
    if test == "3":
        masses = [u.balance.stored for u in evolve(problem, methods[-1], **clock)]
        report.check((drift := max(masses) / min(masses) - 1) < 1e-10, f"Test 3: mass is kept, to {drift:.0e}")
    if test == "4":
        agrees = all(np.allclose(hers[name], row, rtol=0.1, atol=0) for name, row in published.items())
        report.check(agrees, "Test 4: both published rows are within 10 %, in her measure")


def relative(u, reference):
    return u.errors(reference).l2 / reference.errors().l2


def paper_solutions(problem, **clock):
    """The paper's reference, coarse FEM and characteristic MsFEM. The first two are in mean-flow coordinates."""
    plain = [MovingGrid(cells, 1, subcells=750 // cells, coordinates="mean-flow") for cells in (750, 10)]
    return [solve(problem, method, **clock) for method in (*plain, MovingGrid(10, 75))]


def converged(problem):
    return solve(problem, Q1(3000), 1, step=2.5e-4, theta=0.5)


def check_gain(report, name, gain, published):
    claim = f"{name}: the gain over FEM is at least the published {published:.1f} over {GAIN_TOLERANCE}: {gain:.1f}"
    report.check(gain >= published / GAIN_TOLERANCE, claim)


def check_independent(report, k, ours, theirs):
    claim = f"Case 1, k = {k}: the error is within 1 % of the independent program's: {ours:.3%} and {theirs:.3%}"
    report.check(abs(ours / theirs - 1) < 0.01, claim)


def case_1(report):
    rows, variants, fem, multiscale = [], [], [], []
    for k, published in CASE_1.items():
        reference, plain, u = paper_solutions(simon(1, k), **PAPER_CLOCK)
        fem.append(relative(plain, reference))
        multiscale.append(relative(u, reference))
        gain, exact = fem[-1] / multiscale[-1], converged(simon(1, k))
        errors = [f"{error:.2%}" for error in (fem[-1], multiscale[-1], relative(reference, exact), relative(u, exact))]
        scale = fem[-1] / (1e-5 * published[0])
        rows.append([k, *errors[:2], f"{gain:.1f}", f"{np.divide(*published):.1f}", f"{scale:.0f}", *errors[2:]])
        independent, shorter = relative_errors(k, 1e-3), relative_errors(k, 2.5e-4)["galerkin"]
        variants.append([k, *(f"{e:.2%}" for e in (*independent.values(), shorter, 1e-5 * published[1] * scale))])
        check_independent(report, k, multiscale[-1], independent["galerkin"])
        check_gain(report, f"Case 1, k = {k}", gain, np.divide(*published))
    header = [
        "k",
        "FEM",
        "MsFEM",
        "gain",
        "published",
        "FEM over published",
        "reference from converged",
        "MsFEM from it",
    ]
    report.table("Case 1: relative L² errors at t = 1, against the paper's reference", header, rows)
    header = ["k", *independent, "galerkin at Δt / 4", "published, scaled as FEM"]
    report.table("Case 1 by the independent program", header, variants)
    growth, published = np.divide(fem, fem[0]), [row[0] / CASE_1[15][0] for row in CASE_1.values()]
    claim = f"Case 1: the error of FEM grows with k as published, within 5 %: {triple(growth)} for {triple(published)}"
    report.check(np.allclose(growth, published, rtol=FEM_TOLERANCE), claim)
    report.check(
        multiscale[-1] < multiscale[0], "Case 1: the error of MsFEM is lower at k = 60 than at 15, as published"
    )


def other_cases(report):
    rows = []
    for (case, k), published in OTHER_CASES.items():
        problem = simon(case, k)
        reference, plain, u = paper_solutions(problem, **PAPER_CLOCK)
        others = [solve(problem, MovingGrid(10, 75, coordinates=c), **PAPER_CLOCK) for c in ("eulerian", "mean-flow")]
        errors, exact = [relative(each, reference) for each in (plain, *others, u)], converged(problem)
        gain, errors = errors[0] / errors[-1], [*errors, relative(reference, exact), relative(u, exact)]
        cells = [f"{error:.1%}" for error in errors]
        rows.append([f"{case}, {k}", *cells[:4], f"{gain:.1f}", f"{np.divide(*published):.1f}", *cells[4:]])
        check_gain(report, f"Case {case}, {k}", gain, np.divide(*published))
    header = ["case", "FEM", "Eulerian", "mean-flow", "characteristic", "gain", "published"]
    header += ["reference from converged", "characteristic from it"]
    report.table("Cases 2 to 4: relative L² errors at t = 1, against the paper's reference", header, rows)


def main(quick=False):
    """The quick form has Patel's Test 4, and the start of Case 1 beside the independent program."""
    report = Report()
    patel(report, "4", cells=8, fine=16, end=0.5)
    if quick:
        reference, _, u = paper_solutions(simon(1, 60), **PAPER_CLOCK | {"end": 0.05})
        check_independent(report, 60, relative(u, reference), relative_errors(60, 1e-3, end=0.05)["galerkin"])
    else:
        patel(report, "3", cells=8, fine=16, end=0.5)
        patel(report, "3D", cells=6, fine=8, end=0.2)
        case_1(report)
        other_cases(report)
    report.exit()
