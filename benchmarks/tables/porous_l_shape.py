"""Boutilier (2024), Tables 3.1 to 3.3: u − Δ(u⁴) = 0 on an L-shaped domain, from u = 0.05.

The thesis states neither its mesh nor its tolerances. Ours: some 5,000 nodes, overlap 0.05, ‖F‖ lowered by 1e-8,
and each GMRES solve by 1e-6.
"""

import shapely
from common import Report
from porous import SOLVERS, compare

import ddflood
import meshing

# Newton, Anderson, two-step, one- and two-level RASPEN: outer, GMRES and local iterations
PUBLISHED = {
    3: [(79, 2662, 0), (25, 0, 109), (13, 506, 79), (9, 319, 63), (6, 123, 33)],
    5: [(81, 2705, 0), (32, 0, 149), (16, 544, 78), (11, 593, 56), (6, 115, 27)],
    9: [(88, 3353, 0), (31, 0, 135), (22, 770, 87), (15, 1280, 56), (6, 115, 24)],
}
MOST = {"RASPEN, two levels": 7, "two-step": 25, "Anderson": 40}


def main(quick=False):
    """The quick form has the 5 × 5 partition only."""
    report = Report()
    domain = meshing.perforate(shapely.box(-1, -1, 1, 1), [shapely.box(0, 0, 1, 1)])
    for side in [5] if quick else PUBLISHED:
        mesh = meshing.triangulate(domain, (side, side), max_area=4.8e-4)
        x, y = mesh.points.T
        problem = ddflood.PorousMedium(mesh, 4, boundary=lambda x, y: 1.0 * (y == 1), fixed=(x == 1) | (y == 1))
        title = f"{side} × {side} subdomains, {len(x):,} nodes"
        outer = compare(report, title, problem, 0.05, dict(zip(SOLVERS, PUBLISHED[side], strict=True)))
        for name, most in MOST.items():
            report.check(outer[name] <= most, f"{name}: at most {most} outer iterations")
    report.exit()
