"""Boutilier (2024), Tables 3.4 to 3.7: u − 15 Δ(u³) = 0 among buildings, with u = 15 on the west and 0 on the east.

The thesis' survey is not public. Ours is a 160 m square of the synthetic district's old town, with as many nodes, so
counts carry over as ranges. One mesh serves all partitions; tolerances are those of porous-l-shape.
"""

import shapely
from common import Report
from porous import compare

import ddflood
import meshing

NAMES = "Newton", "Anderson", "two-step", "RASPEN, two levels"
# By subdomains along a side, and first guess: outer, GMRES and local iterations of each
PUBLISHED = {
    (16, 1): [(227, 10215, 0), (37, 0, 152), (25, 1028, 104), (9, 201, 28)],
    (16, 0): [(346, 15916, 0), (52, 0, 264), (30, 1248, 85), (8, 154, 17)],
    (8, 1): [(227, 7990, 0), (35, 0, 176), (20, 768, 108), (7, 190, 37)],
    (8, 0): [(346, 11764, 0), (35, 0, 177), (20, 762, 90), (6, 117, 23)],
    (4, 1): [(227, 5947, 0), (22, 0, 169), (11, 331, 101), (7, 143, 55)],
    (4, 0): [(346, 8788, 0), (22, 0, 175), (11, 351, 106), (7, 107, 43)],
    (2, 1): [(227, 4767, 0), (17, 0, 170), (8, 205, 130), (6, 92, 80)],
    (2, 0): [(346, 6332, 0), (17, 0, 237), (8, 205, 196), (6, 79, 157)],
}
WEST, EAST = 400, 560


def main(quick=False):
    """The quick form has one partition and one first guess, on triangles of ten times the area."""
    report = Report()
    domain = meshing.perforate(shapely.box(WEST, 360, EAST, 520), meshing.SyntheticDistrict().footprints)
    finest = meshing.triangulate(domain, (16, 16), max_area=3.6 if quick else 0.36)
    x = finest.points[:, 0]
    for side, guess in [(8, 1)] if quick else PUBLISHED:
        published = PUBLISHED[side, guess]
        mesh, fixed = finest.coarsened((side, side)), (x == WEST) | (x == EAST)
        problem = ddflood.PorousMedium(mesh, 3, 15, boundary=lambda x, y: 15.0 * (x == WEST), fixed=fixed)
        title = f"{side} × {side} subdomains, {len(x):,} nodes, from u = {guess}"
        outer = compare(report, title, problem, float(guess), dict(zip(NAMES, published, strict=True)))
        within = all(outer[name] <= 1.5 * theirs[0] for name, theirs in zip(NAMES, published, strict=True))
        report.check(within, "no method takes more than 1.5 times its published outer iterations")
        report.check(min(outer.values()) == outer[NAMES[-1]], "two-level RASPEN takes the fewest")
    report.exit()
