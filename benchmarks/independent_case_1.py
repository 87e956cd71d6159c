"""Simon and Behrens' Case 1, written from the paper with NumPy and SciPy alone, as a check on `MovingGrid`.

In coordinates that follow the flow c = 5 cos 10πt, only diffusion is left (their equation 16). All the solutions here
use linear elements on the same periodic grid of 750 cells, and the Crank-Nicolson scheme.
"""

import numpy as np
import scipy.sparse as sp
from numpy import pi
from numpy.linalg import solve
from scipy.sparse.linalg import spsolve

COARSE, FINE = 10, 75
n = COARSE * FINE
SHIFT, IDENTITY = sp.csc_array(sp.eye_array(n, k=1) + sp.eye_array(n, k=1 - n)), sp.eye_array(n, format="csc")
MASS, DIFFERENCE = (SHIFT + 4 * IDENTITY + SHIFT.T) / (6 * n), SHIFT - IDENTITY


def stiffness(k, t):
    """The diffusion matrix at time t, by two Gauss points in each cell."""
    x = (np.arange(n)[:, None] + 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)) / n + np.sin(10 * pi * t) / (2 * pi)
    mu = 5 * (t + 1) * (0.01 + 0.0099 * np.cos(2 * pi * k * x))
    return DIFFERENCE.T @ sp.diags_array(n * mu.mean(axis=1)) @ DIFFERENCE


def project(basis, u):
    """The weights of the best approximation to u in L²."""
    return solve(basis.T @ MASS @ basis, basis.T @ (MASS @ u))


def coarse_ode(U, dt, M, N, D):
    """Solve M U' + N U + D U = 0, their equation (37), given the matrices at each time."""
    for i in range(len(M) - 1):
        mass = (M[i] + M[i + 1]) / (2 * dt)
        U = solve(mass + (N[i + 1] + D[i + 1]) / 2, (mass - (N[i] + D[i]) / 2) @ U)
    return U


def relative_errors(k, dt, end=1.0):
    """Return the relative L² errors of several multiscale solutions, against the fine solution with the same step.

    "galerkin" tests the fine equations of a step with the new basis, as ddflood does. "backward", "central" and
    "forward" solve equation (37), with that difference for the time derivative of the basis in its matrix N. "best" is
    the best approximation in the span of the final basis.
    """
    nodes = np.arange(n)
    inner = nodes[nodes % FINE > 0]
    u = np.exp(-((nodes / n - 0.5) ** 2) / 0.02) / (0.1 * np.sqrt(2 * pi))
    basis = np.maximum(1 - abs((nodes[:, None] / FINE - np.arange(COARSE) + COARSE / 2) % COARSE - COARSE / 2), 0)
    U = first = project(basis, u)
    K = stiffness(k, 0)
    M, D, backward, forward = [basis.T @ MASS @ basis], [basis.T @ K @ basis], [], []
    for step in range(1, round(end / dt) + 1):
        B, K = MASS / dt - K / 2, stiffness(k, step * dt)
        A, old, basis = sp.csc_array(MASS / dt + K / 2), basis, basis.copy()
        u = spsolve(A, B @ u)
        basis[inner] += spsolve(A[inner][:, inner], (B @ old - A @ old)[inner])
        U = solve(basis.T @ (A @ basis), basis.T @ (B @ (old @ U)))
        M.append(basis.T @ (MASS @ basis))
        D.append(basis.T @ (K @ basis))
        rate = MASS @ (basis - old) / dt
        backward.append(basis.T @ rate)
        forward.append(old.T @ rate)
    backward, forward = np.array([forward[0], *backward]), np.array([*forward, backward[-1]])
    differences = {"backward": backward, "central": (backward + forward) / 2, "forward": forward}
    weights = {"galerkin": U, **{name: coarse_ode(first, dt, M, N, D) for name, N in differences.items()}}
    errors = {name: basis @ each - u for name, each in (weights | {"best": project(basis, u)}).items()}
    return {name: np.sqrt(error @ MASS @ error / (u @ MASS @ u)) for name, error in errors.items()}
