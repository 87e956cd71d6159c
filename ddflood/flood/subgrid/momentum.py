"""The momentum equation of the diffusive wave, on faces whose conveyance comes from tables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba import prange

from preconditioners.compiled import Indices, Unsigned, Vector, inlined, kernel, n_threads, threaded, unsigned

from ..grid.dual import DualMesh, Incidence
from ..grid.state import State
from ..grid.transfer import Transfer
from ..physics.conveyance import lowered_power
from ..physics.diffusive import slope_factor
from .tables import TabulatedConveyance, look_up

_CRITICAL = 1.705  # m^(1/2)/s: a unit width of a broad crest passes this times the head to the power 3/2
_CREST = 0.1  # m: a sill that is this far above the bed upstream is a crest
_LEAST_HEAD = 0.02  # m: that limit is found for at least this head
_ACROSS = 0.02  # of a fit's whole weight. It holds a vector to 0 in a direction in which little water can pass
_CHUNK = 512  # nodes in a unit of threaded work


class FaceGeometry(NamedTuple):
    """The size of each face over the ground, in m."""

    distance: Vector  # between the centres of its cells
    resistance: Vector  # its flow area over K / h^(α−1)


@dataclass(frozen=True, eq=False)
class SubgridMomentum:
    """G = 0 and τ = |∇u|^(γ−1), with ∇u from the start of the step. Over a crest, τ is cut to that of critical flow.

    The slope along an edge comes from its two levels. That across it is fitted to the edges around, each weighted by
    its conveyance, so that dry banks do not count.
    """

    dual: DualMesh
    conveyance: TabulatedConveyance
    geometry: FaceGeometry
    bed: Vector
    gamma: float
    transfer: Transfer

    def predict(self, state: State, level: Vector, dt: float) -> tuple[None, Vector]:
        dual, faces = self.dual, self.dual.faces
        K = self.sections(level)[0]
        (first, second), tau = dual.edges[:faces].T, np.zeros(len(dual.adjacency.indices))
        slope = (level[second] - level[first]) / self.geometry.distance
        gradient = self.fitted(K, slope)
        gradient[:, dual.unknowns :] = 0  # under MPI, no rank need have all the edges of a fixed node, or of a ghost
        for component in gradient:
            dual.communicator.update_ghosts(component[: dual.unknowns])
        arrays = unsigned(dual.edges), unsigned(dual.adjacency.entries), dual.points, self.geometry.resistance
        _transmissibility(self.conveyance, *arrays, self.bed, level, slope, gradient, self.gamma, tau)
        return None, tau

    def velocity(self, state: State) -> Vector:
        discharge = state.discharge
        (K, _, area), faces = self.sections(state.level), self.dual.faces
        if discharge is None:
            tau, (first, second) = self.predict(state, state.level, 0)[1], self.dual.edges[:faces].T
            discharge = tau[self.dual.adjacency.entries[:faces, 0]] * K * (state.level[first] - state.level[second])
        speed = discharge[:faces] / np.maximum(area, 1e-12)
        fitted = self.fitted(area * self.geometry.distance, speed) * (1 + 2 * _ACROSS) * (state.mean_depth > 1e-5)
        return np.column_stack([self.transfer.prolong(component) for component in fitted])

    def sections(self, level: Vector) -> Vector:
        """Three rows, for the faces under the levels upstream: K, the depth of the flow in m, and its area in m²."""
        rows, dual = np.empty((3, self.dual.faces)), self.dual
        edges, entries = unsigned(dual.edges), unsigned(dual.adjacency.entries)
        _sections(self.conveyance, edges, entries, self.geometry.resistance, level, rows)
        return rows

    def fitted(self, weights: Vector, along: Vector) -> Vector:
        """The x and the y at each node of the vector that best fits its components `along` the weighted faces."""
        vectors = np.zeros((2, len(self.dual)))
        _fit(self.dual.incidence, self.dual.points, weights, along, vectors, n_threads())
        return vectors

    def restricted(self, dual: DualMesh, conveyance: Any, nodes: Indices, edges: Indices) -> SubgridMomentum:
        geometry = FaceGeometry(*(each[edges[: dual.faces]] for each in self.geometry))
        return SubgridMomentum(dual, conveyance, geometry, self.bed[nodes], self.gamma, None)  # type: ignore[arg-type]


@inlined
def _section(conveyance: TabulatedConveyance, row: int, level: float, resistance: float) -> tuple[float, float, float]:
    """K, and the depth and the area of the rectangular channel that has the same K and the same derivative of it."""
    K, slope = look_up(conveyance, row, level)
    if not K > 0:
        return 0.0, 0.0, 0.0
    depth = min(conveyance.alpha * K / max(slope, 1e-300), level - conveyance.sill[row])
    return K, depth, K * resistance / lowered_power(depth, conveyance.alpha)


@threaded
def _sections(
    conveyance: TabulatedConveyance, edges: Unsigned, entries: Unsigned, resistance: Vector, u: Vector, rows: Vector
) -> None:
    for e in prange(len(resistance)):
        level = max(u[edges[e, 0]], u[edges[e, 1]])
        K, depth, area = _section(conveyance, conveyance.edge_row[entries[e, 0]], level, resistance[e])
        rows[0, e], rows[1, e], rows[2, e] = K, depth, area


@threaded
def _transmissibility(
    conveyance: TabulatedConveyance,
    edges: Unsigned,
    entries: Unsigned,
    points: Vector,
    resistance: Vector,
    bed: Vector,
    u: Vector,
    slope: Vector,
    gradient: Vector,
    gamma: float,
    tau: Vector,
) -> None:
    for e in prange(len(slope)):
        i, j, row = edges[e, 0], edges[e, 1], conveyance.edge_row[entries[e, 0]]
        x, y = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1]
        across = (gradient[1, i] + gradient[1, j]) * x - (gradient[0, i] + gradient[0, j]) * y
        value = slope_factor(slope[e] ** 2 + across**2 / (4 * (x * x + y * y) + 1e-12), gamma)
        upstream, sill = i if u[i] > u[j] else j, conveyance.sill[row]
        if sill > bed[upstream] + _CREST:
            level = max(u[upstream], sill + _LEAST_HEAD)
            K, depth, area = _section(conveyance, row, level, resistance[e])
            if K > 0:
                value = min(value, _CRITICAL * area * np.sqrt(depth) / (K * (level - min(u[i], u[j])) + 1e-300))
        tau[entries[e, 0]] = tau[entries[e, 1]] = value


@threaded
def _fit(incidence: Incidence, points: Vector, weights: Vector, along: Vector, vectors: Vector, threads: int) -> None:
    for thread in prange(threads):
        for start in range(thread * _CHUNK, len(points), threads * _CHUNK):
            _fit_range(incidence, points, weights, along, vectors, start, min(start + _CHUNK, len(points)))


@kernel
def _fit_range(
    incidence: Incidence, points: Vector, weights: Vector, along: Vector, vectors: Vector, start: int, stop: int
) -> None:
    indptr, edges, ends = incidence
    for i in range(np.uint64(start), np.uint64(stop)):
        xx = xy = yy = fx = fy = 0.0
        for p in range(indptr[i], indptr[i + 1]):
            e = edges[p]
            if e < len(weights) and weights[e] > 0:
                x, y = points[ends[e, 1], 0] - points[ends[e, 0], 0], points[ends[e, 1], 1] - points[ends[e, 0], 1]
                scale = 1 / np.sqrt(x * x + y * y + 1e-12)
                x, y, w = x * scale, y * scale, weights[e]
                xx, xy, yy = xx + w * x * x, xy + w * x * y, yy + w * y * y
                fx, fy = fx + w * along[e] * x, fy + w * along[e] * y
        whole = xx + yy
        if whole > 1e-100:
            xx, yy = xx + _ACROSS * whole, yy + _ACROSS * whole
            determinant = xx * yy - xy * xy
            vectors[0, i], vectors[1, i] = (yy * fx - xy * fy) / determinant, (xx * fy - xy * fx) / determinant
