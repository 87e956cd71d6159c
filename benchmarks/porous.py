"""What the two porous medium tables share."""

import time

import numpy as np

import preconditioners as pc

SOLVERS = {
    "Newton": lambda subdomains: pc.NewtonKrylovSchwarz(subdomains, linear_rtol=1e-6),
    "Anderson": pc.Anderson,
    "two-step": lambda subdomains: pc.TwoStep(subdomains, linear_rtol=1e-6),
    "RASPEN, one level": lambda subdomains: pc.RASPEN(subdomains, None),
    "RASPEN, two levels": pc.RASPEN,
}


def compare(report, title, problem, guess, published):
    """`published` has (outer, GMRES, local) for each method, in all. Returns our outer iterations."""
    rows, roots, outer, subdomains = [], [], {}, problem.decompose()
    for name, theirs in published.items():
        start = time.perf_counter()
        result = SOLVERS[name](subdomains).solve(problem, np.full(problem.size, guess), rtol=1e-8, max_iterations=2000)
        ours = result.outer_iterations, result.linear_iterations, round(result.local_iterations)
        cells = [f"{a} ({b})" if b else "" for a, b in zip(ours, theirs, strict=True)]
        rows.append([name, *cells, result.coarse_iterations or "", f"{time.perf_counter() - start:.2f}"])
        roots.append(result.u)
        outer[name] = result.outer_iterations
    report.table(f"{title}: ours (published)", ["method", "outer", "GMRES", "local", "coarse", "seconds"], rows)
    spread = max(np.linalg.norm(root - roots[-1]) for root in roots) / np.linalg.norm(roots[-1])
    report.check(spread < 1e-4, f"all methods reach the same root, to {spread:.0e}")
    return outer
