"""One problem, a plume through a rough medium, by each method in turn."""

import numpy as np

from ddflood import transport as tr

problem = tr.Problem(
    [(0, 1), (0, 1)],
    velocity=(0.5, 0.2),
    diffusivity=lambda x, y: 0.002 * (1.1 + np.sin(40 * x) * np.sin(40 * y)),
    initial=lambda x, y: np.exp(-60 * ((x - 0.3) ** 2 + (y - 0.4) ** 2)),
    boundaries={"west": tr.Value(0), "south": tr.Value(0)},
)
clock = {"end": 0.6, "step": 0.03, "theta": 0.5}
reference = tr.solve(problem, tr.Q1(96), **clock)

for method in (tr.Q1(12), tr.Adaptive(12, cycles=2), tr.MsFEM(12), tr.MovingBasis(12), tr.FiniteCell(12), tr.DG(12)):
    u = tr.solve(problem, method, **clock)
    print(f"{type(method).__name__:12} {u.unknowns:5} unknowns, L² error {u.errors(reference).l2:.1e}")
