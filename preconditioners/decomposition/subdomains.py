"""The decomposition: which unknowns each subdomain holds, and which it owns."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..communicator import SERIAL, Communicator
from ..compiled import Indices, Vector, row_indices
from ..metis import partition
from ..sparse import Pattern, as_csr, as_square
from .cells import Cells
from .colouring import colour_sets
from .geometry import Geometry
from .overlap import cores_of, grow

_SUBDOMAIN_SIZE = 600


class Decomposition:
    """Overlapping subdomains of a set of unknowns, with a partition of unity.

    Make one with `from_mesh` or `from_matrix`. ``len(dd)`` is the number of subdomains, and ``dd[j]`` lists the
    unknowns of subdomain j in ascending order, which defines the restriction R_j. Subdomains keep the numbers that they
    were given, so some may be empty.

    Parameters
    ----------
    owner : ndarray of int32, shape (unknowns,)
        The one subdomain that each unknown belongs to before the overlap is added.
    weights : scipy.sparse.csr_array, shape (subdomains, unknowns)
        The partition of unity. Row j has an entry for each unknown of subdomain j: the diagonal of D_j. Each column
        adds up to 1.
    graph : scipy.sparse.csr_array, shape (unknowns, unknowns)
        A matrix with an entry for each pair of neighbouring unknowns.
    geometry : Geometry, optional
        The partitioned mesh, if there is one.
    communicator : Communicator, optional
        In a parallel run, the link to the other ranks. The other arguments then describe this rank's part.
    first_subdomain : int, optional
        In a parallel run, the number that `owner` gives to the subdomain in row 0 of `weights`.
    near_null : ndarray, shape (unknowns, modes), optional
        The vectors that a coarse space should hold on each subdomain, if those are not just the constant.
    nodes : ndarray of int32, shape (unknowns,), optional
        For a system of equations, the node that each unknown belongs to.

    Attributes
    ----------
    owner, weights, graph, geometry, communicator, first_subdomain, near_null, nodes
        As given.

    References
    ----------
    Boutilier (2024), section 2.1.2.

    Examples
    --------
    >>> A = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(6, 6))
    >>> dd = Decomposition.from_matrix(A, [0, 0, 0, 1, 1, 1], layers=1)
    >>> dd[0].tolist(), dd[1].tolist()
    ([0, 1, 2, 3], [2, 3, 4, 5])
    >>> dd.weights.sum(axis=0)
    array([1., 1., 1., 1., 1., 1.])
    """

    def __init__(
        self,
        owner: Indices,
        weights: sp.csr_array,
        graph: sp.csr_array,
        geometry: Geometry | None = None,
        communicator: Communicator = SERIAL,
        first_subdomain: int = 0,
        *,
        near_null: Vector | None = None,
        nodes: Indices | None = None,
    ) -> None:
        self.near_null, self.nodes = near_null, nodes
        self.communicator, self.first_subdomain = communicator, first_subdomain
        self.owner, self.weights, self.graph, self.geometry = owner, weights, graph, geometry

    @classmethod
    def from_mesh(
        cls, points: Any, triangles: Any, subdomain: Any, fixed: Any = None, overlap: float = 0.05, *, layers: int = 1
    ) -> Decomposition:
        """Decompose the nodes of a mesh, with cells of any shape and degree.

        Each subdomain starts with the nodes of its cells. It grows along the mesh, so it never jumps across a hole:
        first by the distance that `overlap` sets, and then by `layers` of cells.

        For a basis of scikit-fem, `points` is ``basis.doflocs.T`` and `triangles` is ``basis.element_dofs.T``. The
        components of a vector unknown are consecutive points in one place. They get the rigid motions as `near_null`.

        Parameters
        ----------
        points : array_like, shape (n, 2) or (n, 3)
            The coordinates of the nodes. A constant third coordinate is ignored.
        triangles : array_like of int, shape (m, k)
            The nodes of each cell, which need not be a triangle. A quadratic triangle lists its corners, and then the
            midpoints of the edges 01, 12 and 20.
        subdomain : int or array_like of int, shape (m,)
            The number of subdomains for METIS to make, or the subdomain of each cell.
        fixed : array_like, optional
            The nodes with a Dirichlet condition, as a Boolean mask or as node numbers. The unknowns are the other
            nodes, in order.
        overlap : float, optional
            The distance to grow by, as a fraction of the longer side of the subdomain's bounding box.
        layers : int, optional
            The layers of cells to add after that.

        Returns
        -------
        Decomposition
            The subdomains. Plane triangles of degree 1 or 2, with scalar unknowns, are kept as their `geometry`.

        Raises
        ------
        ValueError
            If an argument has the wrong shape or range, if every node is fixed, or if an unknown is in no cell.
        """
        if not 0 <= overlap < np.inf:
            raise ValueError(f"overlap is a fraction of the subdomain's size, 0 or more, not {overlap}")
        mesh, layers = Cells.from_arrays(points, triangles, subdomain, fixed), _check_layers(layers)
        if mesh.fixed.all():
            raise ValueError("every node is fixed, so there are no unknowns")
        loose = ~mesh.fixed
        loose[mesh.cells] = False
        if loose.any():
            raise ValueError(f"node {np.argmax(loose)} is in no triangle; remove it, or mark it as fixed")
        where, geometry = mesh.points[~mesh.fixed], Geometry.of(mesh) if mesh.are_triangles else None
        if geometry:
            graph, cores, layers = geometry.laplacian, _closures(geometry), layers * (mesh.cells.shape[1] // 3)
            owner = geometry.cell_range[0][~mesh.fixed]
        else:
            incidence = mesh.incidence()
            graph, cores = (
                as_csr(incidence.T @ incidence),
                as_csr(cores_of(mesh.subdomain, len(mesh.cells)) @ incidence),
            )
            owner = (holders := cores.tocsc()).indices[holders.indptr[:-1]]
        decomposition = cls(owner, grow(graph, cores, layers, where, overlap * _sizes(cores, where)), graph, geometry)
        if mesh.components > 1:
            nodes = np.unique(np.flatnonzero(~mesh.fixed) // mesh.components, return_inverse=True)[1]
            decomposition.near_null, decomposition.nodes = mesh.rigid_motions(), nodes.astype(np.int32)
        return decomposition

    @classmethod
    def from_matrix(cls, A: Any, subdomains: Any = None, *, layers: int = 2) -> Decomposition:
        """Decompose the unknowns of a matrix, using only its graph.

        Parameters
        ----------
        A : sparse matrix or ndarray, shape (n, n)
            The matrix. Unknowns i and j are neighbours if it stores the entry (i, j) or (j, i).
        subdomains : int or array_like of int, shape (n,), optional
            The number of subdomains for METIS to make, or the subdomain of each unknown. By default, METIS makes
            subdomains of about 600 unknowns.
        layers : int, optional
            The layers of neighbours that each subdomain grows by.

        Returns
        -------
        Decomposition
            The subdomains, with no `geometry`.

        Raises
        ------
        ValueError
            If A is not square, or another argument has the wrong shape or range.
        """
        graph = Pattern(as_square(A, allow_complex=True)).graph()
        size = graph.shape[0]
        if subdomains is None:
            subdomains = max(1, round(size / _SUBDOMAIN_SIZE))
        owner = np.asarray(subdomains)
        if owner.dtype.kind not in "iu" or owner.shape not in ((), (size,)) or owner.min() < 0:
            raise ValueError(f"subdomains must be a count, or one non-negative integer for each of the {size} unknowns")
        owner = owner.astype(np.int32) if owner.ndim else partition(graph, int(owner))
        return cls(owner, grow(graph, cores_of(owner, size), _check_layers(layers)), graph)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return len(self.owner)

    def colours(self, pattern: Pattern) -> list[Indices]:
        """Group the subdomains into colours, so that no two of one colour overlap or are coupled.

        The subdomains of a colour can be solved at the same time. Each in turn takes the first colour that it can.

        Parameters
        ----------
        pattern : Pattern
            The pattern of the matrix, which says what is coupled.

        Returns
        -------
        list of ndarray
            The subdomains of each colour. Empty subdomains have no colour. In a parallel run, every rank gets a list of
            the same length, which holds its own subdomains.
        """
        colour = colour_sets(self.weights, pattern, self.communicator)
        return [
            np.flatnonzero(colour == c).astype(np.int32) for c in range(int(self.communicator.max(colour.max())) + 1)
        ]

    def __len__(self) -> int:
        return self.weights.shape[0]

    def __getitem__(self, j: int) -> Indices:
        j = range(len(self))[j]
        return self.weights.indices[self.weights.indptr[j] : self.weights.indptr[j + 1]]

    def __repr__(self) -> str:
        sizes = np.diff(self.weights.indptr)
        return (
            f"Decomposition({self.size:,} unknowns in {np.count_nonzero(sizes):,} subdomains of "
            f"{sizes[sizes > 0].min():,} to {sizes.max():,}, overlap adds {sizes.sum() / self.size - 1:.0%})"
        )


def as_decomposition(given: Any) -> Decomposition:
    """Return the argument if it is a Decomposition, and otherwise raise TypeError."""
    if not isinstance(given, Decomposition):
        raise TypeError(f"decomposition must be a Decomposition, not {type(given).__name__}")
    return given


def for_system(decomposition: Decomposition, size: int, near_null: Vector, nodes: Indices | None) -> Decomposition:
    """Return a copy with a near null space. Subdomains of nodes become subdomains of the system's `size` unknowns."""
    other = copy(decomposition)
    other.near_null, other.nodes = near_null, decomposition.nodes if nodes is None else nodes
    if nodes is not None and decomposition.size == nodes[-1] + 1 != size:
        other.owner, other.geometry = decomposition.owner[nodes], None
        other.weights, other.graph = as_csr(other.weights[:, nodes]), as_csr(other.graph[nodes][:, nodes])
    return other


def block_namer(decomposition: Decomposition) -> Callable[[int], str]:
    """Return a function that names the block of a rank's j-th subdomain, for error messages."""
    first = decomposition.first_subdomain
    return lambda j: f"the block of subdomain {first + j}"


def covering_pattern(decomposition: Decomposition, pattern: Pattern) -> Pattern:
    """Widen a pattern to hold every edge of the decomposition's graph.

    SciPy's products drop zeros, so a first Jacobian may lack entries that later ones have. Making room for them all at
    once saves repeating the analysis.
    """
    if pattern.size != decomposition.size:
        raise ValueError(f"the problem has {pattern.size} unknowns, but the decomposition has {decomposition.size}")
    graph = decomposition.graph
    return pattern.holding(sp.csr_array((np.ones(graph.nnz), graph.indices, graph.indptr)))[0]


def _check_layers(layers: int) -> int:
    if not isinstance(layers, Integral) or layers < 0:
        raise ValueError(f"layers must be a whole number, 0 or more, not {layers}")
    return int(layers)


def _closures(mesh: Geometry) -> sp.csr_array:
    """Return a matrix whose row j marks the unknowns on the triangles of subdomain j."""
    lowest, _ = mesh.cell_range
    free, shared = np.flatnonzero(~mesh.fixed), np.flatnonzero(mesh.shared & ~mesh.fixed)
    offsets, around = mesh.incidence
    touching = sp.csr_array((np.ones(len(around), dtype=bool), around, offsets))[shared]
    cells = np.concatenate([lowest[free], mesh.cell[touching.indices]])
    unknowns = mesh.unknown[np.concatenate([free, shared[row_indices(touching.indptr)]])]
    return sp.csr_array((np.ones(len(cells), dtype=bool), (cells, unknowns)), shape=(mesh.cell.max() + 1, len(free)))


def _sizes(cores: sp.csr_array, points: Vector) -> Vector:
    """Return the longer side of each subdomain's bounding box."""
    sizes, filled = np.zeros(cores.shape[0]), np.diff(cores.indptr) > 0
    for coordinate in points.T:
        values, starts = coordinate[cores.indices], cores.indptr[:-1][filled]
        side = np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts)
        sizes[filled] = np.maximum(sizes[filled], side)
    return sizes
