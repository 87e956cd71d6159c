"""Bratu's equation −Δu = λ exp(u), from two functions, by four nonlinear solvers."""

import numpy as np
import pyamg
import scipy.sparse as sp

import preconditioners as pc

n, strength = 80, 6.0
A = (n + 1) ** 2 * pyamg.gallery.poisson((n, n), format="csr")
problem = pc.NonlinearProblem(
    residual=lambda u: A @ u - strength * np.exp(u), jacobian=lambda u: A - sp.diags_array(strength * np.exp(u))
)
subdomains = pc.Decomposition.from_matrix(A, 16)

for method in (pc.NewtonKrylovSchwarz, pc.TwoStep, pc.RASPEN, pc.Anderson):
    result = method(subdomains, coarse=pc.Trefftz()).solve(problem, np.zeros(n * n), rtol=1e-8)
    print(f"{method.__name__}: {result.outer_iterations} outer iterations, max u = {result.u.max():.4f}")
