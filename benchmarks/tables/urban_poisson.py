"""Boutilier (2024), Tables 2.3 and 2.4: Poisson's equation among buildings, on √N × √N subdomains of a 640 m square.

The thesis' survey is not public. Ours are OpenStreetMap's footprints of Nice, which have no walls, and the synthetic
district without and with its walls, so counts carry over as ranges. Each pair is for one layer of overlap and for 0.05.
"""

import numpy as np
from common import Report, nice_domain
from counting import iterations_to_error

import ddflood
import meshing
import preconditioners as pc

SIDES = 4, 8, 16, 32
# Table 2.3 at those sides: enriched Nicolaides, then Trefftz
PUBLISHED = {
    False: [(107, 40, 31, 16), (110, 65, 35, 18), (103, 62, 37, 18), (94, 53, 38, 18)],
    True: [(194, 54, 35, 18), (213, 96, 40, 21), (156, 100, 43, 22), (142, 92, 41, 21)],
}
# Table 2.4: CG iterations and condition numbers, in the same order
PUBLISHED_CG = {
    False: [((149, 581), (51, 82), (52, 59), (28, 11)), ((164, 567), (78, 119), (50, 50), (28, 12)),
            ((136, 273), (81, 89), (56, 54), (27, 10)), ((120, 341), (83, 149), (56, 76), (28, 13))],
    True: [((348, 6826), (70, 133), (56, 136), (22, 7)), ((359, 5902), (132, 297), (56, 57), (26, 9)),
           ((317, 4575), (159, 12), (59, 60), (30, 13)), ((362, 3895), (174, 1310), (61, 97), (28, 13))],
}  # fmt: skip
SPACES = pc.Nicolaides(), pc.Trefftz()


def beside(ours, published, form):
    """Nicolaides and then Trefftz, each as our pair and the published pair."""
    return [
        ", ".join(form.format(*np.ravel(cell)) for cell in row[i : i + 2]) for i in (0, 2) for row in (ours, published)
    ]


def town(report, title, domain, walls, sides=SIDES, max_area=2):
    ras, cg, dimensions = [], [], []
    for side in sides:
        problem = ddflood.Poisson(meshing.triangulate(domain, (side, side), max_area=max_area))
        A, b, overlaps = problem.A, problem.b, [problem.decompose(overlap) for overlap in (0, 0.05)]
        methods = [(subdomains, space) for space in SPACES for subdomains in overlaps]
        ras.append([iterations_to_error(A, b, pc.Schwarz(A, *method, correction="additive")) for method in methods])
        runs = [pc.cg(A, b, pc.Schwarz(A, *method, method="additive", correction="additive")) for method in methods]
        cg.append([(run.iterations, round(run.condition)) for run in runs])
        dimensions.append(pc.Trefftz().basis(A, overlaps[0]).shape[1])

    header = ["√N", "Nicolaides", "published", "Trefftz", "published"]
    places = list(enumerate(map(SIDES.index, sides)))  # of each side, in our results and in the published ones
    rows = [[sides[i], *beside(ras[i], PUBLISHED[walls][k], "{}"), dimensions[i]] for i, k in places]
    report.table(f"{title}: GMRES iterations with RAS, to an error of 1e-8", [*header, "Trefftz dimension"], rows)
    rows = [[sides[i], *beside(cg[i], PUBLISHED_CG[walls][k], "{} ({})")] for i, k in places]
    report.table(f"{title}: CG iterations (condition number) with additive Schwarz", header, rows)

    ras, cg = np.array(ras), np.array(cg)
    most, worst = 1.25 * np.max(PUBLISHED[walls], axis=0)[2:], 1.5 * np.max(PUBLISHED_CG[walls], axis=0)[2:]
    report.check((ras[:, 2:] <= most).all(), "Trefftz: GMRES takes at most 1.25 times the most that was published")
    report.check(
        (cg[:, 2:] <= worst).all(), "Trefftz: CG's count and condition are at most 1.5 times the most published"
    )
    report.check((ras[:, 2:] < ras[:, :2]).all(), "Trefftz takes fewer iterations than Nicolaides")


def nice_outline(report):
    domain, rows = nice_domain(), []
    for subdomains in [(2, 4), (4, 8), (8, 16), (12, 22), (16, 32), (24, 42)]:
        problem = ddflood.Poisson(meshing.triangulate(domain, subdomains, max_area=10))
        A, b, decomposition = problem.A, problem.b, problem.decompose()
        counts = [
            pc.gmres(A, b, pc.Schwarz(A, decomposition, space, method="ras"), restart=400).iterations
            for space in (None, *SPACES)
        ]
        rows.append([subdomains[0] * subdomains[1], *counts])
    header = "subdomains", "one level", "Nicolaides", "Trefftz"
    report.table("Nice, 850 m × 1500 m: GMRES with the default Schwarz, to a true residual of 1e-8", header, rows)
    report.check(max(row[-1] for row in rows) <= 26, "Trefftz takes at most 26 iterations")


def main(quick=False):
    """The quick form has the synthetic district with walls, on one partition and a coarser mesh."""
    report, district = Report(), meshing.SyntheticDistrict((640, 640))
    walled = meshing.perforate(district.outline, district.footprints)
    if quick:
        town(report, "Synthetic district, walls", walled, walls=True, sides=(8,), max_area=20)
        report.exit()
    town(report, "Synthetic district, no walls", meshing.perforate(district.outline, district.buildings), walls=False)
    town(report, "Synthetic district, walls", walled, walls=True)
    town(report, "Nice", nice_domain((1045000, 6298500, 1045640, 6299140)), walls=False)
    nice_outline(report)
    report.exit()
