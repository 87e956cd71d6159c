"""The lagged part of the flux: τ = c |∇u|^(γ−1) times the cotangent weight of an edge."""

from typing import Literal

import numpy as np
from numba import prange

from preconditioners.compiled import Unsigned, Vector, kernel, threaded, unsigned

from .cells import Cells
from .friction import Friction

Gradient = Literal["edge", "triangle"]

# |∇u|² is taken as |∇u|² + FLAT², so that τ is finite on still water. At a slope of 1e-4 that costs 0.25 %.
FLAT = 1e-5


class Transmissibility:
    """τ for each entry of the cells' pattern, from a water level.

    "triangle" sums the two triangles of an edge, each with its own gradient, as Boutilier (2024) does.
    That τ can be negative even on a Delaunay mesh. "edge" takes the area-weighted mean of their |∇u|²,
    and clips the weight at zero, so that the scheme is monotone.
    """

    def __init__(self, cells: Cells, friction: Friction, gradient: Gradient) -> None:
        if gradient not in ("edge", "triangle"):
            raise ValueError(f"gradient must be 'edge' or 'triangle', not {gradient!r}")
        if np.shape(friction.coefficient) not in ((), cells.triangle_areas.shape):
            raise ValueError(f"friction needs one coefficient, or one for each of the {len(cells.triangles)} triangles")
        self._cells, self._gamma = cells, float(friction.gamma)
        c = np.broadcast_to(friction.coefficient, cells.triangle_areas.shape)[cells.edge_triangles]
        self._weights, self._shares = cells.edge_weights * c, np.empty(0)
        if gradient == "edge":
            areas = cells.triangle_areas[cells.edge_triangles]
            self._shares = share = areas[:, 0] / (areas[:, 0] + areas[:, 1])
            weight = np.maximum(cells.edge_weights[:, 0] + cells.edge_weights[:, 1], 0)
            self._weights = (weight * (share * c[:, 0] + (1 - share) * c[:, 1]))[:, None]

    def __call__(self, u: Vector) -> Vector:
        cells = self._cells
        tau, squares = np.zeros(len(cells.indices)), np.empty(len(cells.triangles))
        mesh = (
            unsigned(cells.triangles),
            cells.hat_gradients,
            unsigned(cells.edge_triangles),
            unsigned(cells.edge_entries),
        )
        _transmissibility(*mesh, self._weights, self._shares, self._gamma, u, squares, tau)
        return tau


@kernel
def _slope_factor(square: float, gamma: float) -> float:
    square += FLAT * FLAT
    return 1 / np.sqrt(np.sqrt(square)) if gamma == 0.5 else square ** ((gamma - 1) / 2)


@threaded
def _transmissibility(
    triangles: Unsigned,
    hats: Vector,
    sides: Unsigned,
    entries: Unsigned,
    weights: Vector,
    shares: Vector,
    gamma: float,
    u: Vector,
    squares: Vector,
    tau: Vector,
) -> None:
    for t in prange(len(triangles)):
        a, b = u[triangles[t, 1]] - u[triangles[t, 0]], u[triangles[t, 2]] - u[triangles[t, 0]]
        x, y = a * hats[t, 0, 0] + b * hats[t, 1, 0], a * hats[t, 0, 1] + b * hats[t, 1, 1]
        squares[t] = x * x + y * y
    for e in prange(len(sides)):
        left, right = squares[sides[e, 0]], squares[sides[e, 1]]
        if len(shares):
            value = weights[e, 0] * _slope_factor(shares[e] * left + (1 - shares[e]) * right, gamma)
        else:
            value = weights[e, 0] * _slope_factor(left, gamma) + weights[e, 1] * _slope_factor(right, gamma)
        tau[entries[e, 0]] = tau[entries[e, 1]] = value
