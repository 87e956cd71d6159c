"""Nodal discontinuous Galerkin: the two flows of FElib's page on linear advection in 2D."""

import numpy as np
from common import Report, timed
from transport_cases import SWIRL, WAVE, wave

from ddflood.transport import DG, evolve, solve


def uniform_flow(report, degrees, step):
    rows = []
    for p in degrees:
        errors = [solve(WAVE, DG(cells, p), 0.5, step=step).errors(wave).l2 for cells in (4, 8, 16)]
        rows.append([p, *(f"{error:.2e}" for error in errors), f"{(order := np.log2(errors[1] / errors[2])):.2f}"])
        report.check(abs(order - p - 1) < 0.2, f"p = {p}: the order is within 0.2 of {p + 1}")
    report.table("A wave in a uniform flow: L² errors at t = 0.5", ["p", "4²", "8²", "16²", "order"], rows)


def swirl(report, sizes):
    rows, errors, drifts = [], [], []
    for cells in sizes:
        (start, *_, upwind), seconds = timed(lambda: list(evolve(SWIRL, DG(cells), 1, step=0.1)))  # noqa: B023
        central = solve(SWIRL, DG(cells, upwind=0), 1)
        errors.append(upwind.errors(SWIRL.initial).l2)
        drifts.append(max(abs(u.balance.stored / start.balance.stored - 1) for u in (upwind, central)))
        rows.append(
            [
                f"{cells}²",
                f"{errors[-1]:.2e}",
                f"{central.errors(SWIRL.initial).l2:.2e}",
                f"{drifts[-1]:.0e}",
                f"{seconds:.1f}",
            ]
        )
    report.table("The swirl at p = 3: L² errors at t = 1", ["cells", "upwind", "central", "mass", "seconds"], rows)
    report.check((np.diff(np.log2(errors)) < -3).all(), "the Gaussian returns, with an error of order 3 or more")
    report.check(max(drifts) < 1e-13, "mass is kept to rounding")


def main(quick=False):
    """The quick form has degrees 1 and 2 in the uniform flow, and the swirl on up to 16² cells."""
    report = Report()
    # The steps are so short that the third-order error in time does not show at these degrees.
    uniform_flow(report, (1, 2) if quick else (1, 2, 3, 4), step=2e-3 if quick else 2e-4)
    swirl(report, (8, 16) if quick else (8, 16, 32, 64))
    report.exit()
