"""A coefficient that oscillates within each cell: plain elements miss it, and multiscale ones do not."""

import numpy as np

from ddflood import transport as tr

problem = tr.Problem(
    [(0, 1), (0, 1)],
    diffusivity=lambda x, y: 1 / (2.2 + np.sin(130 * x) + np.sin(130 * y)),
    source=1,
    boundaries={"all": tr.Value(0)},
)
reference = tr.solve(problem, tr.Q1(128))
for method in (tr.Q1(8), tr.MsFEM(8, fine=16), tr.MsFEM(8, fine=16, oversampling=8)):
    print(method, tr.solve(problem, method).errors(reference))
