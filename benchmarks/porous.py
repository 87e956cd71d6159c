"""What the two porous medium tables share."""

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
    """Solve by each method that has `published` (outer, GMRES, local) iterations. Return our outer ones."""
    rows, roots, outer, subdomains = [], [], {}, problem.decompose()
    for name, theirs in published.items():
        result = SOLVERS[name](subdomains).solve(problem, np.full(problem.size, guess), rtol=1e-8, max_iterations=2000)
        ours = result.outer_iterations, result.linear_iterations, round(result.local_iterations)
        cells = [f"{a} ({b})" if b else "" for a, b in zip(ours, theirs, strict=True)]
        rows.append([name, *cells, result.coarse_iterations or ""])
        roots.append(result.u)
        outer[name] = result.outer_iterations
    report.table(f"{title}: ours (published)", ["method", "outer", "GMRES", "local", "coarse"], rows)
    spread = max(np.linalg.norm(root - roots[-1]) for root in roots) / np.linalg.norm(roots[-1])
    report.check(spread < 1e-4, f"all methods reach the same root, to {spread:.0e}")
    return outer
