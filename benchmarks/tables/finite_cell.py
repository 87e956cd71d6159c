"""p-FEM and the finite cell method: Cai (2013). The block of real footprints needs the reference data.

The thesis' figures are not available, so the references are exact solutions and a body-fitted one.
"""

import os

import numpy as np
import transport_cases as cases
from common import Report, nice_domain, timed

from ddflood.transport import FiniteCell, Problem, Spheres, potential_flow, solve, stable_peclet

PECLET = {3: 2.322185, 5: 3.646738, 7: 4.971786, 9: 6.297019, 11: 7.622340}
BLOCK = 1045300, 6298700, 1045500, 6298900


def stability(report):
    rows = [[p, f"{stable_peclet(p):.7f}", f"{published:.6f}"] for p, published in PECLET.items()]
    report.table("The largest stable Péclet number", ["p", "ours", "published"], rows)
    report.check(all(abs(stable_peclet(p) - published) < 2e-6 for p, published in PECLET.items()), "within 2e-6")


def by_degree(report, degrees):
    x, rows = np.linspace(0, 5, 501), []
    for p in degrees:
        u = solve(cases.NITRATE, FiniteCell(5, p), 200, step=1)
        chain = np.abs([u.parent.parent(x), u.parent(x), u(x)] - np.array(cases.chain(x, 200))).max()
        pulse = solve(cases.PULSE, FiniteCell(10, p, subcells=8)).errors(cases.pulse).l2
        void = solve(cases.VOID, FiniteCell(2, p)).errors(lambda x: 1.0 * (x < 0.5)).l2
        rows.append([pulse, chain, void])
    header = ["p", "rotating pulse, L²", "three species, L∞", "1D void, L²"]
    report.table("Errors", header, [[p, *(f"{e:.2e}" for e in row)] for p, row in zip(degrees, rows, strict=True)])
    pulse, chain, void = np.array(rows).T
    report.check((np.diff(pulse) < 0).all(), "the pulse approaches its Bessel solution")
    report.check(chain[2] < 2e-3, "the chain is within 2e-3 at p = 5")
    report.check((void[2:] < void[1:-1] / 5).all(), "the void's error falls 5 times or more with each two degrees")


def disc(report):
    rules = {
        "40² points": {"points": 40, "depth": 0},
        "6² subcells": {"subcells": 6, "depth": 0},
        "depth 6": {"depth": 6},
        "depth 10": {"depth": 10},
        "default": {},
    }
    errors = [
        [solve(cases.DISC, FiniteCell(2, p, **rule)).balance.rates["west"] - cases.RAYLEIGH for rule in rules.values()]
        for p in (2, 4, 6, 8)
    ]
    rows = [[2 * n + 2, *(f"{e:.1e}" for e in row)] for n, row in enumerate(errors)]
    report.table(f"The disc: the effective conductivity less {cases.RAYLEIGH}", ["p", *rules], rows)
    report.check(abs(errors[-1][-1]) < 1e-5, "within 1e-5 at p = 8")


def footprints(report):
    if not os.environ.get("DDFLOOD_REFERENCE_DATA"):
        print("The block of Nice is left out: DDFLOOD_REFERENCE_DATA is not set")
        return
    domain, box, rows = nice_domain(BLOCK), np.reshape(BLOCK, (2, 2)).T, []
    fitted, seconds = timed(cases.body_fitted_flux, domain, 0.25)
    problem = Problem(box, diffusivity=1, obstacles=domain.buildings, boundaries=cases.ACROSS)
    for cells in (25, 50, 100):
        u, taken = timed(solve, problem, FiniteCell(cells, 4, space="trunk", depth=4))
        rows.append(
            [f"{cells}²", u.unknowns, f"{(error := u.balance.rates['west'] / fitted - 1):+.2%}", f"{taken:.1f}"]
        )
    title = f"200 m of Nice at p = 4. Body-fitted quadratic triangles give a flux of {fitted:.4f} in {seconds:.1f} s"
    report.table(title, ["cells", "unknowns", "difference", "seconds"], rows)
    report.check(abs(error) < 0.01, "the flux is within 1 %")


def spheres(report):
    random, box, method = np.random.default_rng(0), [(0, 10)] * 3, FiniteCell(10, 4, space="trunk")
    obstacles = Spheres(random.uniform(0, 10, (100, 3)), random.uniform(0.5, 1, 100))

    def both():
        flow = {"velocity": potential_flow(box, obstacles, (1, 0, 0), method), "diffusivity": 0.5}
        return solve(Problem(box, obstacles=obstacles, boundaries=cases.ACROSS, **flow), method)

    u, seconds = timed(both)
    inflow, outflow = u.balance.rates["west"], -u.balance.rates["east"]
    print(f"\n100 spheres, 10³ cells, p = 4: {u.unknowns:,} unknowns, {u.iterations} iterations of GMRES")
    report.check(seconds < 300, f"the flow and the transport take under 5 minutes: {seconds:.0f} s")
    report.check(abs(inflow / outflow - 1) < 1e-8, f"inflow and outflow balance: {inflow:.8f} and {outflow:.8f}")


def main(quick=False):
    """The quick form has the stable Péclet numbers, and the exact solutions up to degree 5."""
    report = Report()
    stability(report)
    by_degree(report, (1, 3, 5) if quick else (1, 3, 5, 7, 9))
    if not quick:
        for part in (disc, footprints, spheres):
            part(report)
    report.exit()
