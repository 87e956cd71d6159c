"""PyAMG's Krylov methods with a Schwarz preconditioner, on a problem in three dimensions."""

import numpy as np
import pyamg

import preconditioners as pc

A = pyamg.gallery.poisson((24, 24, 24), format="csr")
b = np.ones(A.shape[0])
M = pc.Schwarz(A)

for method in (pyamg.krylov.fgmres, pyamg.krylov.bicgstab):
    residuals = []
    x, info = method(A, b, M=M, tol=1e-8, maxiter=100, residuals=residuals)
    assert info == 0
    print(f"{method.__name__}: {len(residuals) - 1} iterations")
