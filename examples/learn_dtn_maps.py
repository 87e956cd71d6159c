"""Learn a subdomain's Dirichlet-to-Neumann map once, and solve for other boundary values with it. Needs `learn`."""

import numpy as np

from ddflood import RoughProblem, Substructured


def coefficient(x, y):
    return 0.01 + (1 + np.cos(10 * np.pi * x) * np.cos(10 * np.pi * y)) / 2


problem = RoughProblem(RoughProblem.grid(2, subdomains=5, cells=10), coefficient, m=4)
skeleton = Substructured(problem)
maps = skeleton.learn(high=1.2, grid=3, steps=2000, progress=True)

for boundary in (lambda x, y: 1.2 * x * y, lambda x, y: 0.4 + 0.6 * x):
    quick = skeleton.solve(boundary, maps)
    exact = skeleton.solve(boundary, guess=quick)
    error = problem.distance(skeleton.reconstruct(quick), skeleton.reconstruct(exact))
    print(f"The learned solution is within {error:.1%}; {exact.iterations} exact iterations finish it")
