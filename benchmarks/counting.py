"""Count iterations as Boutilier (2024) does: until the error against a direct solve is small, not the residual."""

import numpy as np
from scipy.sparse.linalg import spsolve


def iterations_to_error(A, b, M, tolerance=1e-8, most=400):
    """The iterations that GMRES, without restarts, takes on M A x = M b until ‖x − A⁻¹ b‖ ≤ tolerance ‖A⁻¹ b‖."""
    exact, r = spsolve(A, b), M @ b
    V, H = np.zeros((most + 1, len(b))), np.zeros((most + 1, most))
    V[0] = r / np.linalg.norm(r)
    for k in range(1, most + 1):
        w = M @ (A @ V[k - 1])
        for _ in range(2):
            h = V[:k] @ w
            w -= h @ V[:k]
            H[:k, k - 1] += h
        H[k, k - 1] = np.linalg.norm(w)
        V[k] = w / H[k, k - 1]
        y = np.linalg.lstsq(H[: k + 1, :k], np.linalg.norm(r) * np.eye(k + 1)[0])[0]
        if np.linalg.norm(y @ V[:k] - exact) <= tolerance * np.linalg.norm(exact):
            return k
    raise RuntimeError(f"no convergence in {most} iterations")
