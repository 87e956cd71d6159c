"""The band LU of many small blocks of one matrix, which is computed and applied for several blocks at once."""

from itertools import pairwise

import numpy as np

from ..compiled import Indices, Vector, offsets_of, unsigned
from ..lanes import WIDTH, aligned
from ..sparse import Pattern
from . import band_kernels as kernels

# Blocks of like size share a group, to waste little room. They are sorted only within runs of this many, so that they
# also stay near each other in the matrix.
_RUN = 32 * WIDTH


class BandLU:
    """The LU factors of small principal submatrices, each stored as a band of varying width, without pivoting.

    A band has more entries than the sparse factors of `BatchLU`, but needs no indices, and so `WIDTH` blocks are worked
    on in each vector instruction. The blocks come in `colours`, within which none overlaps or is coupled to another.

    Attributes
    ----------
    rows, source : ndarray of int32
        As in `BatchLU`.
    entries : int
        The size of one triangular factor, unused lanes included. It is known before any is allocated.
    """

    def __init__(self, pattern: Pattern, offsets: Indices, rows: Indices, colours: list[Indices]) -> None:
        self._pattern, self.rows = pattern, rows.astype(np.int32)
        self._graph = unsigned(pattern.indptr), unsigned(pattern.indices)
        self.source, heights = np.empty_like(self.rows), np.empty_like(self.rows)
        outer = np.zeros(len(offsets), dtype=np.int32)  # the last entry, like that of `sizes`, is for an unused lane
        blocks = range(len(offsets) - 1)
        kernels.order(blocks, *self._graph, offsets, unsigned(self.rows), self.source, heights, outer[:-1])

        sizes = np.append(np.diff(offsets), 0)
        grouped = [_in_groups(blocks, sizes) for blocks in colours]
        groups, ends = np.concatenate(grouped), offsets_of(np.array([len(some) for some in grouped]))
        self._colours = [range(*pair) for pair in pairwise(ends.tolist())]
        columns = offsets_of(sizes[groups].max(axis=1))
        self._heights = kernels.envelope(offsets, heights, groups, columns)
        self.entries, self._longest = WIDTH * int(self._heights.sum(dtype=np.int64)), int(sizes.max())
        outer = offsets_of(outer[groups].sum(axis=1) + 1)
        self._bands = kernels.Bands(offsets, unsigned(self.rows), groups, columns, columns[:0], outer)
        self._factors: kernels.BandFactors | None = None

    def factorise(self, values: Vector) -> bool:
        """Factorise every block from the values of the matrix on its pattern. Return False if one needs pivoting."""
        s = self._bands = self._bands._replace(starts=offsets_of(self._heights))
        self._factors, symmetric = None, self._pattern.is_symmetric(values)
        L = _rows(int(s.starts[-1]), values.dtype)
        U = L if symmetric else _rows(len(L), values.dtype)
        outer = (np.empty(s.outer[-1], dtype=dtype) for dtype in (np.uint32, np.uint32, values.dtype))
        self._factors, stable = kernels.BandFactors(L, U, *outer), np.empty(len(s.groups), dtype=bool)
        mirror = unsigned(self._pattern.mirror)
        kernels.factorise(range(len(stable)), s, self._factors, *self._graph, mirror, values, symmetric, stable)
        return bool(stable.all())

    def solve(self, b: Vector) -> Vector:
        """Solve each block for its own rows of b, and return the stacked solutions."""
        x = np.empty(len(self.rows), dtype=b.dtype)
        kernels.solve(range(len(self._bands.groups)), self._bands, self._factors, b, x, False, self._longest)
        return x

    def relax(self, colours: Indices, b: Vector, x: Vector) -> None:
        """For each block of the given colours in turn, change its entries of x so that its rows of A x = b hold."""
        for colour in colours.tolist():
            kernels.solve(self._colours[colour], self._bands, self._factors, b, x, True, self._longest)

    def __str__(self) -> str:
        symmetric = self._factors and self._factors.U is self._factors.L
        return f"band {'LDLᵀ' if symmetric else 'LU'} with {self.entries * (1 if symmetric else 2):,} entries"


def _rows(count: int, dtype: np.dtype) -> Vector:
    return aligned(np.zeros((count + 1) * WIDTH, dtype=dtype))


def _in_groups(blocks: Indices, sizes: Indices) -> Indices:
    """Arrange blocks in rows of `WIDTH`, and fill up the last row with −1."""
    groups = np.full((-(-len(blocks) // WIDTH), WIDTH), -1, dtype=np.int32)
    groups.flat[: len(blocks)] = blocks[np.lexsort((-sizes[blocks], np.arange(len(blocks)) // _RUN))]
    # Each thread takes a range of the groups, so large and small ones alternate.
    return groups[np.argsort(np.arange(len(groups)) // (_RUN // WIDTH) * 2 + np.arange(len(groups)) % 2, kind="stable")]
