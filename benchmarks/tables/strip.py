"""Boutilier (2024), Table 2.2: weak scaling on a strip of N unit squares.

One long wall splits all but the two end squares. Only the two ends are fixed, and each subdomain has some 270 nodes.
Entries are GMRES iterations (coarse unknowns) with the thesis' additive two-level RAS and overlap 0.05, until the
relative error is under 1e-8. The published Trefftz dimension counts the four fixed corners.
"""

import shapely
from common import Report
from counting import iterations_to_error

import ddflood
import meshing
import preconditioners as pc

SIZES = 4, 8, 16, 32, 64
SPACES = {
    "plain Nicolaides": (pc.Nicolaides(components=False), [(15, 4), (40, 8), (70, 16), (115, 32), (194, 64)]),
    "enriched Nicolaides": (pc.Nicolaides(), [(15, 6), (38, 14), (53, 30), (59, 62), (59, 126)]),
    "Trefftz": (pc.Trefftz(), [(12, 16), (12, 32), (11, 64), (11, 128), (10, 256)]),
    "GenEO, 2 modes": (pc.GenEO(count=2), None),
    "GenEO, 4 modes": (pc.GenEO(count=4), None),
}


def strip(n):
    domain = meshing.perforate(shapely.box(0, 0, n, 1), [shapely.box(0.5, 0.45, n - 0.5, 0.55)])
    mesh = meshing.triangulate(domain, (n, 1), max_area=0.003)
    return ddflood.Poisson(mesh, fixed=(mesh.points[:, 0] == 0) | (mesh.points[:, 0] == n))


def main(quick=False):
    """The whole table takes a few seconds, so the quick form is the same."""
    report = Report()
    rows, counts = [], {name: [] for name in SPACES}
    for index, n in enumerate(SIZES):
        problem, row = strip(n), [n]
        subdomains = problem.decompose()
        for name, (space, published) in SPACES.items():
            M = pc.Schwarz(problem.A, subdomains, space, correction="additive")
            counts[name].append(iterations_to_error(problem.A, problem.b, M))
            row.append(f"{counts[name][-1]} ({M.basis.shape[1]})")
            row += ["{} ({})".format(*published[index])] if published else []
        rows.append(row)
    header = ["N"] + [
        title for name, (_, published) in SPACES.items() for title in [name, "published"][: 1 + bool(published)]
    ]
    report.table("Iterations (dimension)", header, rows)
    plain = counts["plain Nicolaides"]
    report.check(max(counts["Trefftz"]) <= 14, "Trefftz takes at most 14 iterations")
    report.check(plain == sorted(plain) and plain[-1] > 4 * plain[0], "plain Nicolaides grows, more than fourfold")
    report.check(counts["GenEO, 2 modes"][-1] <= 1.2 * counts["GenEO, 2 modes"][-2], "GenEO with 2 modes levels off")
    report.exit()
