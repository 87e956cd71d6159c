"""The coarse flood model on the Trefftz space (Boutilier 2024, section 3.7): a quick preview."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from preconditioners import Decomposition, Trefftz
from preconditioners.compiled import Indices, Vector
from preconditioners.sparse import as_csr, product

from .diffusive_wave import DiffusiveWave, FloodProblem
from .grid.dual import DualMesh
from .grid.state import State
from .grid.transfer import Basis, Transfer
from .grid.triangulation import Triangulation
from .physics.boundaries import Boundary
from .physics.conditions import BoundaryConditions, has_given_level
from .physics.conveyance import PowerConveyance
from .physics.diffusive import FLAT, DiffusiveMomentum
from .physics.discretisation import Discretisation
from .physics.friction import Friction
from .physics.momentum import Prediction
from .physics.storage import FlatStorage
from .physics.structure_edges import StructureEdges
from .physics.structures import Structure
from .sources.source import Source
from .subgrid.terrain import Terrain
from .tracers.tracer import Tracer

_MASS_IN_PROJECTION = 0.01  # 1/m²: the terrain is projected in the norm of the stiffness plus this times the mass


class TrefftzGalerkin(DiffusiveWave):
    """The diffusive wave with few unknowns: the level and the bed are Trefftz functions on a coarse partition.

    The scheme has the finite volume form of the thesis' Proposition 3.7.1, with a lumped mass, and with the Galerkin
    stiffness as the weight of each coarse edge. Unlike the thesis, it takes upstream depths on those edges, one |∇u|
    for each connected piece of a subdomain, and no negative weight. So no depth is negative, and a step does no work
    on the fine mesh except to report it.

    The model's `bed` is the projected terrain, and a state's `depth` is measured from that, on the fine mesh.

    With a `Terrain` as its bed, each function instead stands for the ground on which it is the largest. Those control
    volumes get the same sub-grid tables as the fine model's, and each node with a boundary condition stays one.

    Parameters
    ----------
    points, triangles
        The fine mesh, as in `DiffusiveWave`.
    subdomain : (m,) array of int
        The cell of the coarse partition that each triangle lies in.
    bed, friction, boundaries, sources, structures, tracers
        As in `DiffusiveWave`, on the fine mesh. A structure whose two ends go to one coarse node is left out.

    References
    ----------
    Boutilier (2024), section 3.7.
    """

    description = "the coarse model: a preview only"

    def __init__(
        self,
        points: ArrayLike,
        triangles: ArrayLike,
        subdomain: ArrayLike,
        bed: ArrayLike | Terrain,
        friction: Friction,
        boundaries: Sequence[Boundary] = (),
        *,
        sources: Sequence[Source] = (),
        structures: Sequence[Structure] = (),
        tracers: Sequence[Tracer] = (),
    ) -> None:
        self._subdomain = np.asarray(subdomain)
        super().__init__(
            points, triangles, bed, friction, boundaries, sources=sources, structures=structures, tracers=tracers
        )

    def discretise(self, problem: FloodProblem) -> tuple[Discretisation, Transfer]:
        """Make the parts of the model on the coarse nodes.

        Parameters
        ----------
        problem : FloodProblem
            The constructor's arguments, checked and renumbered.
        """
        mesh, number = problem.mesh, problem.order.number
        P, nodes = _basis(mesh, self._subdomain, problem.boundary, problem.unknowns)
        if problem.terrain:
            return self._agglomerated(problem, P)
        order = np.argsort(nodes >= problem.unknowns, kind="stable")  # the unknowns first
        P, nodes = as_csr(P[:, order]), nodes[order]
        transfer = Basis(as_csr(P[number]), mesh.areas[number])

        energy, z = mesh.stiffness() + _MASS_IN_PROJECTION * sp.diags_array(mesh.areas), problem.bed
        bed = z[0] + spsolve(sp.csc_array(P.T @ energy @ P), P.T @ (energy @ (z - z[0])))
        structures = StructureEdges.of(problem.structures, transfer, bed)
        stiffness = _PieceStiffness(mesh, self._subdomain, P)
        dual = DualMesh(
            mesh.points[nodes],
            mesh.areas @ P,
            problem.order.nodes[nodes],
            int((nodes < problem.unknowns).sum()),
            np.vstack([stiffness.edges, structures.ends]),
            stiffness.edge_weights(np.ones(len(stiffness.areas))),
        )
        parts = Discretisation(
            dual,
            FlatStorage(bed),
            PowerConveyance(bed, float(problem.friction.alpha)),
            _CoarseMomentum(problem, dual, P, stiffness),
            _coarse_conditions(problem, P, nodes),
            structures,
            tuple(source.onto(transfer) for source in problem.sources),
        )
        return parts, transfer

    def _agglomerated(self, problem: FloodProblem, P: sp.csr_array) -> tuple[Discretisation, Transfer]:
        """The parts from sub-grid tables, with a cell for each piece of ground on which one function is the largest."""
        mesh, number = problem.mesh, problem.order.number
        label = np.where(problem.boundary < 0, P.argmax(axis=1), -1 - np.arange(len(number)))
        joined = mesh.edges[label[mesh.edges[:, 0]] == label[mesh.edges[:, 1]]]
        _, cell = connected_components(sp.coo_array((np.ones(len(joined)), joined.T), (len(number),) * 2), False)
        # Cells are numbered by their first nodes, so those whose level is unknown come first.
        cell_of, nodes = cell[number].astype(np.int32), problem.order.nodes[np.unique(cell, return_index=True)[1]]
        matrix, areas = sp.csr_array((np.ones(len(cell)), cell_of, np.arange(len(cell) + 1))), mesh.areas[number]
        parts = self.tabulated(problem, nodes, Basis(as_csr(matrix), areas), cell_of)
        return parts, Basis(as_csr(matrix), areas * (parts.dual.areas / np.bincount(cell_of, areas))[cell_of])


def _basis(mesh: Triangulation, cell: Indices, boundary: Indices, unknowns: int) -> tuple[sp.csr_array, Indices]:
    """A partition of unity on all nodes, and the node at which each of its functions is 1.

    The Trefftz space has coarse nodes only on interfaces, and a boundary with a given level needs some. So a dummy
    subdomain is added outside each such boundary, made of one triangle for each of its edges.
    """
    n, rim = len(mesh.points), mesh.boundary_edges[(mesh.boundary_edges >= unknowns).all(axis=1)]
    start, end = mesh.points[rim[:, 0]], mesh.points[rim[:, 1]]
    _, kind = np.unique(np.sort(boundary[rim], axis=1), axis=0, return_inverse=True)
    subdomains = Decomposition.from_mesh(
        np.vstack([mesh.points, start + (end - start)[:, ::-1] * (1, -1)]),
        np.vstack([mesh.triangles, np.column_stack([rim, n + np.arange(len(rim))])]),
        np.concatenate([cell, cell.max() + 1 + kind.ravel()]),
        fixed=n + np.arange(len(rim)),
        overlap=0,
        layers=0,
    )
    P, nodes = Trefftz().basis(subdomains.graph, subdomains), Trefftz().coarse_nodes(subdomains)

    # A piece of ground that no interface reaches is one pond, with one function of its own.
    apart = np.flatnonzero(np.diff(P.indptr) == 0)
    _, part = connected_components(mesh.stiffness(), directed=False)
    _, first, column = np.unique(part[apart], return_index=True, return_inverse=True)
    ponds = sp.csr_array((np.ones(len(apart)), (apart, column)), shape=(n, len(first)))
    P = as_csr(sp.hstack([P, ponds]))
    P.data = np.maximum(P.data, 0)
    return P, np.concatenate([nodes, apart[first]])


def _coarse_conditions(problem: FloodProblem, P: sp.csr_array, nodes: Indices) -> BoundaryConditions:
    """A coarse node keeps a given level. Discharges and normal outflows are shared among the others, by the basis."""
    unknown = nodes < problem.unknowns
    boundary, weights = np.where(unknown, -1, problem.boundary[nodes]).astype(np.int32), np.zeros(len(nodes))
    for index in np.flatnonzero(~has_given_level(problem.boundaries)[:-1]):
        own = (problem.weights * (problem.boundary == index)) @ P * unknown
        boundary[own > 0], weights[own > 0] = index, own[own > 0]
    return BoundaryConditions.of(problem.boundaries, boundary, weights)


class _PieceStiffness:
    """−∫ ∇φ_i · ∇φ_j for each pair of basis functions, on each connected piece of a subdomain."""

    def __init__(self, mesh: Triangulation, cell: Indices, P: sp.csr_array) -> None:
        left, right = mesh.edge_triangles[cell[mesh.edge_triangles[:, 0]] == cell[mesh.edge_triangles[:, 1]]].T
        _, piece = connected_components(sp.coo_array((np.ones(len(left)), (left, right)), (len(cell),) * 2), False)
        self.piece, self.areas, size = piece, np.bincount(piece, mesh.triangle_areas), P.shape[1]

        # With a column of its own for each function in each piece, one product gives the stiffness of every piece.
        slopes = sp.vstack([sp.diags_array(np.sqrt(mesh.triangle_areas)) @ d @ P for d in mesh.gradients()]).tocoo()
        keys = np.tile(piece, 2)[slopes.row].astype(np.int64) * size + slopes.col
        keys, column = np.unique(keys, return_inverse=True)
        slopes = sp.csr_array((slopes.data, (slopes.row, column)), shape=(slopes.shape[0], len(keys)))
        K = sp.triu(slopes.T @ slopes, k=1).tocoo()
        (self._piece, self._i), self._j, self._weights = np.divmod(keys[K.row], size), keys[K.col] % size, -K.data
        pairs, self._edge = np.unique(self._i * size + self._j, return_inverse=True)
        self.edges = np.stack(np.divmod(pairs, size), axis=1).astype(np.int32)

    def square_slopes(self, u: Vector) -> Vector:
        """The mean of |∇u|² on each piece."""
        energy = np.bincount(self._piece, self._weights * (u[self._i] - u[self._j]) ** 2, len(self.areas))
        return np.maximum(energy, 0) / self.areas

    def edge_weights(self, factors: Vector) -> Vector:
        """For each coarse edge, the sum of its stiffness on each piece times a factor; or 0 if that is negative."""
        return np.maximum(np.bincount(self._edge, self._weights * factors[self._piece], len(self.edges)), 0.0)


class _CoarseMomentum:
    """G = 0, and τ is the sum of −c |∇u|^(γ−1) ∫ ∇φ_i · ∇φ_j over the pieces. Velocities are found on the fine mesh."""

    def __init__(self, problem: FloodProblem, dual: DualMesh, P: sp.csr_array, stiffness: _PieceStiffness) -> None:
        mesh, friction = problem.mesh, problem.friction
        self._dual, self._P, self._stiffness, self._gamma = dual, P, stiffness, friction.gamma
        self._c = np.bincount(stiffness.piece, mesh.triangle_areas * np.asarray(friction.coefficient)) / stiffness.areas
        fine = mesh.dual(problem.order.nodes, problem.unknowns, np.empty((0, 2), dtype=np.int32))
        conveyance = PowerConveyance(problem.bed, float(friction.alpha))
        self._fine = DiffusiveMomentum.of(mesh, fine, conveyance, friction, problem.gradient)

    def predict(self, state: State, level: Vector, dt: float, supply: Vector) -> Prediction:
        factors = self._c * (self._stiffness.square_slopes(level) + FLAT**2) ** ((self._gamma - 1) / 2)
        _, neighbours, entries = self._dual.adjacency
        tau = np.zeros(len(neighbours))
        tau[entries[: self._dual.faces]] = self._stiffness.edge_weights(factors)[:, None]
        return Prediction(tau)

    def velocity(self, state: State) -> Vector:
        return self._fine.steady_velocity(product(self._P, state.level), product(self._P, state.mean_depth))

    def restricted(self, *_: Any) -> NoReturn:
        raise NotImplementedError("the coarse model runs on one process")
