"""Precondition SciPy's GMRES and CG, given nothing but a matrix."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg, gmres

import preconditioners as pc

line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(200, 200))
A = sp.kronsum(line, line)
b = np.ones(A.shape[0])

M = pc.Schwarz(A)
print(M)
x, info = gmres(A, b, M=M, rtol=1e-8)
assert info == 0

shifted = A + 0.01 * sp.eye_array(len(b))
M.update(shifted)  # new values on the same pattern: only the factors are renewed
x, info = gmres(shifted, b, M=M, rtol=1e-8)
assert info == 0

x, info = cg(A, b, M=pc.Schwarz(A), rtol=1e-8)  # M is symmetric, since A is
assert info == 0
