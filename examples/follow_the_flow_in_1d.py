"""Ten cells that move with the flow, beside ten that stay."""

import numpy as np

from ddflood import transport as tr

problem = tr.Problem(
    (0, 1),
    periodic=True,
    velocity=lambda x: 4 + 1.5 * np.cos(2 * np.pi * x),
    diffusivity=lambda x: 0.05 + 0.049 * np.cos(50 * np.pi * x),
    initial=lambda x: np.exp(-50 * (x - 0.5) ** 2),
)
clock = {"end": 0.1, "step": 0.002, "theta": 0.5}
reference = tr.solve(problem, tr.Q1(1000), **clock)
for coordinates in ("eulerian", "mean-flow", "characteristic"):
    u = tr.solve(problem, tr.MovingGrid(10, fine=50, coordinates=coordinates), **clock)
    print(f"{coordinates:15} L² error {u.errors(reference).l2:.3f}")
