"""The decomposition: which unknowns each subdomain holds, and which it owns."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..communicator import SERIAL, Communicator
from ..compiled import Indices, Vector, row_indices
from ..metis import partition
from ..sparse import Pattern, as_square
from .geometry import Geometry
from .overlap import grow

_SUBDOMAIN_SIZE = 600


class Decomposition:
    """Overlapping subdomains of the unknowns. Build one with `from_mesh` or `from_matrix`.

    `dd[j]` lists the unknowns of subdomain j, and so defines the restriction R_j. Row j of the sparse
    `weights` is its share D_j of the partition of unity. `owner` gives each unknown one subdomain. Subdomains
    keep the numbers that they were given, so some may be empty.
    """

    def __init__(
        self,
        owner: Indices,
        weights: sp.csr_array,
        graph: sp.csr_array,
        geometry: Geometry | None = None,
        communicator: Communicator = SERIAL,
        _first: int = 0,
    ) -> None:
        self.communicator, self._first = (
            communicator,
            _first,
        )  # on one of many ranks, `weights` has the subdomains from _first on
        self.owner, self.weights, self.graph, self.geometry = owner, weights, graph, geometry

    @classmethod
    def from_mesh(
        cls, points: Any, triangles: Any, subdomain: Any, fixed: Any = None, overlap: float = 0.05, *, layers: int = 1
    ) -> Decomposition:
        """From (n, 2) points, (m, 3) triangles and the subdomain of each triangle, or a count for METIS.

        The unknowns are the nodes that are not `fixed` (a mask, or node numbers), in order. Each subdomain
        takes the nodes within `overlap` times the longer side of its bounding box, then `layers` of triangles.
        Quadratic triangles are (m, 6): the corners, then the midpoints of edges 01, 12 and 20.
        """
        if not 0 <= overlap < np.inf:
            raise ValueError(f"overlap is a fraction of the subdomain's size, 0 or more, not {overlap}")
        mesh = Geometry.from_arrays(points, triangles, subdomain, fixed)
        if mesh.fixed.all():
            raise ValueError("every node is fixed, so there are no unknowns")
        lowest, highest = mesh.cell_range
        if (loose := (highest < 0) & ~mesh.fixed).any():
            raise ValueError(f"node {np.argmax(loose)} is in no triangle; remove it, or mark it as fixed")
        cores, where = _closures(mesh), mesh.points[~mesh.fixed]
        rings = _checked_layers(layers) * (np.shape(triangles)[1] // 3)
        weights = grow(mesh.laplacian, cores, rings, where, overlap * _sizes(cores, where))
        return cls(lowest[~mesh.fixed], weights, mesh.laplacian, mesh)

    @classmethod
    def from_matrix(cls, A: Any, subdomains: Any = None, *, layers: int = 2) -> Decomposition:
        """From the graph of a matrix. Each subdomain grows by `layers` of neighbours.

        `subdomains` is a count for METIS, or the subdomain of each unknown. By default each has some 600 unknowns.
        """
        graph = Pattern(as_square(A)).graph()
        size = graph.shape[0]
        if subdomains is None:
            subdomains = max(1, round(size / _SUBDOMAIN_SIZE))
        owner = np.asarray(subdomains)
        if owner.dtype.kind not in "iu" or owner.shape not in ((), (size,)) or owner.min() < 0:
            raise ValueError(f"subdomains must be a count, or one non-negative integer for each of the {size} unknowns")
        owner = owner.astype(np.int32) if owner.ndim else partition(graph, int(owner))
        cores = sp.csr_array((np.ones(size, dtype=bool), (owner, np.arange(size, dtype=np.int32))))
        return cls(owner, grow(graph, cores, _checked_layers(layers)), graph)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return len(self.owner)

    def colours(self, pattern: Pattern) -> list[Indices]:
        """The subdomains of each colour. No entry of `pattern` couples two subdomains of one colour."""
        communicator, first, own = self.communicator, self._first, self.weights.astype(bool)
        count = int(communicator.sum(len(self)))
        holders = own.T.tocsr()
        holders = communicator.rows(
            sp.csr_array((holders.data * 1.0, holders.indices + first, holders.indptr), (pattern.size, count))
        )
        touching = sp.vstack(communicator.gathered(sp.csr_array(own @ pattern.graph() @ holders)), format="csr")
        colour = np.full(count, -1)
        for j in np.flatnonzero(np.diff(touching.indptr)):
            taken = set(colour[touching.indices[touching.indptr[j] : touching.indptr[j + 1]]].tolist())
            colour[j] = next(c for c in range(len(taken) + 1) if c not in taken)
        local = colour[first : first + len(self)]
        return [np.flatnonzero(local == c).astype(np.int32) for c in range(colour.max() + 1)]

    @staticmethod
    def _checked(given: Any) -> Decomposition:
        if not isinstance(given, Decomposition):
            raise TypeError(f"decomposition must be a Decomposition, not {type(given).__name__}")
        return given

    def _block_name(self, j: int) -> str:
        return f"the block of subdomain {self._first + j}"

    def _covering(self, pattern: Pattern) -> Pattern:
        """With every edge of the mesh too. A sparse product drops zeros, but a later Jacobian may have them."""
        if pattern.size != self.size:
            raise ValueError(f"the problem has {pattern.size} unknowns, but the decomposition has {self.size}")
        return pattern.holding(sp.csr_array((np.ones(self.graph.nnz), self.graph.indices, self.graph.indptr)))[0]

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


def _checked_layers(layers: int) -> int:
    if not isinstance(layers, Integral) or layers < 0:
        raise ValueError(f"layers must be a whole number, 0 or more, not {layers}")
    return int(layers)


def _closures(mesh: Geometry) -> sp.csr_array:
    """Row j marks the unknowns on the triangles of subdomain j."""
    lowest, _ = mesh.cell_range
    free, shared = np.flatnonzero(~mesh.fixed), np.flatnonzero(mesh.shared & ~mesh.fixed)
    offsets, around = mesh.incidence
    touching = sp.csr_array((np.ones(len(around), dtype=bool), around, offsets))[shared]
    cells = np.concatenate([lowest[free], mesh.cell[touching.indices]])
    unknowns = mesh.unknown[np.concatenate([free, shared[row_indices(touching.indptr)]])]
    return sp.csr_array((np.ones(len(cells), dtype=bool), (cells, unknowns)), shape=(mesh.cell.max() + 1, len(free)))


def _sizes(cores: sp.csr_array, points: Vector) -> Vector:
    """The longer side of each subdomain's bounding box."""
    sizes, filled = np.zeros(cores.shape[0]), np.diff(cores.indptr) > 0
    for coordinate in points.T:
        values, starts = coordinate[cores.indices], cores.indptr[:-1][filled]
        side = np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts)
        sizes[filled] = np.maximum(sizes[filled], side)
    return sizes
