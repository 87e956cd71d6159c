"""Harmonic extension from a skeleton into the pieces that it separates."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..compiled import Indices, Mask, Vector, offsets_of, piece_of
from ..direct.batch import BatchLU
from ..sparse import Pattern, as_csr


class HarmonicExtension:
    """Solves A x = 0 off the skeleton, for x given on it. Each connected piece is one block of a batch."""

    def __init__(self, A: sp.csr_array, skeleton: Mask, owner: Indices) -> None:
        pattern = Pattern(A)
        self._values = pattern.values(A)
        assert self._values is not None
        self._skeleton = skeleton
        self._A = pattern.matrix(self._values)

        inner = np.flatnonzero(~skeleton).astype(np.int32)
        _, piece = connected_components(self._A[inner][:, inner], connection="strong") if len(inner) else (0, inner)
        offsets, rows = offsets_of(np.bincount(piece)), inner[np.argsort(piece, kind="stable")]
        self._lu = BatchLU(pattern, offsets, rows, lambda b: f"the interior of subdomain {owner[rows[offsets[b]]]}")
        self._lu.factorise(self._values)

    def bubbles(self, f: Vector) -> Vector:
        """The x that is zero on the skeleton and has A x = f off it."""
        return self._lu.solve_disjoint(f)

    def __call__(self, traces: sp.csr_array) -> sp.csr_array:
        """The extension of each column of `traces`, which are zero off the skeleton."""
        rows, block = self._lu.rows, piece_of(self._lu.offsets)
        load = (self._A @ traces)[rows].tocoo()
        # A block's panel has one column for each trace that touches it.
        shape = len(self._lu.offsets) - 1, traces.shape[1]
        touching = as_csr(sp.csr_array((np.ones(load.nnz), (block[load.row], load.col)), shape=shape))
        panels = touching[block]
        panels.data[:] = 0
        keys = piece_of(touching.indptr).astype(np.int64) * shape[1] + touching.indices
        place = np.searchsorted(keys, block[load.row].astype(np.int64) * shape[1] + load.col)
        panels.data[panels.indptr[load.row] + place - touching.indptr[block[load.row]]] = -load.data
        self._lu.solve_panels(panels.indptr, panels.data)

        on = np.flatnonzero(self._skeleton)
        position = np.empty(len(self._skeleton), dtype=np.int32)
        position[np.concatenate([rows, on])] = np.arange(len(position))
        return sp.vstack([panels, traces[on]], format="csr")[position]
