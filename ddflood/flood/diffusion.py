"""Diffusing a concentration in the flood's water: ∂(h c)/∂t = div(D h ∇c)."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from preconditioners import BatchLU
from preconditioners.compiled import Unsigned, Vector, kernel, row_indices, unsigned
from preconditioners.sparse import Pattern

from .network import Network

_FILM = 1e-6  # m: nothing diffuses in less water
_MOST_SWEEPS = 30  # which cost about as much as an LU


class Diffusion:
    """The depth on an edge is the smaller of its ends'.

    Neighbours exchange in turn, forwards and then backwards (Saul'yev 1957), in enough sweeps for nine tenths of the
    ground to be resolved. Where that would be too many, backward Euler takes one step. Both keep mass and bounds.
    """

    def __init__(self, network: Network, couplings: Vector) -> None:
        """`couplings` are the Laplacian's, for each entry of the network's pattern."""
        rows, self._network = row_indices(network.indptr), network
        self._entries = np.flatnonzero((rows < network.indices) & (couplings > 0))
        self._ends = unsigned(np.column_stack([rows, network.indices])[self._entries])
        self._couplings, self._room = couplings[self._entries], np.empty((len(self._entries), 2))
        rates = np.bincount(rows, couplings) / network.areas
        self._rate = float(np.quantile(rates, 0.9, weights=network.areas, method="inverted_cdf"))

    def __call__(self, c: Vector, depth: Vector, spread: float) -> None:
        """In place. `spread` is D Δt."""
        volumes = self._network.areas * np.where(depth > _FILM, depth, 1.0)
        pairs = int(np.ceil(self._rate * spread / 4))
        if 2 * pairs <= _MOST_SWEEPS:
            _exchange(self._ends, self._couplings, depth, volumes, spread / (2 * pairs), pairs, self._room, c)
            return
        pattern, h = self._lu.pattern, depth[self._ends].min(axis=1)
        values = np.zeros(len(pattern.indices))
        values[self._entries] = values[pattern.mirror[self._entries]] = -spread * self._couplings * h * (h > _FILM)
        values[pattern.diagonal] = volumes - np.add.reduceat(values, pattern.indptr[:-1])
        self._lu.factorise(values)
        c[:] = self._lu.solve_disjoint(volumes * c)

    @cached_property
    def _lu(self) -> BatchLU:
        graph = sp.csr_array((np.ones(len(self._network.indices)), self._network.indices, self._network.indptr))
        return BatchLU.whole(Pattern(graph), "the tracers' diffusion")


@kernel
def _exchange(
    ends: Unsigned,
    couplings: Vector,
    depth: Vector,
    volumes: Vector,
    spread: float,
    pairs: int,
    room: Vector,
    c: Vector,
) -> None:
    """Each edge's ends swap a volume of their water, which is never more than either has."""
    for e in range(len(ends)):
        i, j = ends[e, 0], ends[e, 1]
        h, V, W = min(depth[i], depth[j]), volumes[i], volumes[j]
        E = spread * couplings[e] * h * (h > _FILM)
        share = min(E / (V * W + E * (V + W) / 2), 1 / max(V, W))
        room[e, 0], room[e, 1] = share * W, share * V
    for sweep in range(2 * pairs):
        for e in range(len(ends) - 1, -1, -1) if sweep % 2 else range(0, len(ends), 1):
            i, j = ends[e, 0], ends[e, 1]
            gap = c[j] - c[i]
            gap *= abs(gap) > 1e-100  # no slow subnormals
            c[i] += room[e, 0] * gap
            c[j] -= room[e, 1] * gap
