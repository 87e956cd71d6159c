"""Weirs, culverts and pumps: the ways from one node to another that are not over the ground."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from preconditioners.compiled import Indices, Vector, row_indices

from . import equations
from .equations import BOX, GRAVITY, PIPE, PUMP, WEIR

_ENTRY_LOSS, _EXIT_LOSS = 0.5, 1.0  # of a culvert, in velocity heads


@dataclass(frozen=True, eq=False)
class Passages:
    """Each row joins two nodes. A structure may have many rows, as a weir has along its length."""

    ends: Indices  # (p, 2)
    sills: Vector  # (p, 2): the level under which no water enters at each end; the bed's, if that is higher
    laws: Vector  # (p, 4): the law, and the three numbers that `equations._law` takes for it
    structure: Indices  # (p,)

    @classmethod
    def weir(cls, ends: ArrayLike, lengths: Vector, crests: Vector, coefficient: float) -> Passages:
        return cls._of(ends, np.asarray(crests)[:, None], WEIR, coefficient * lengths)

    @classmethod
    def culvert(
        cls, ends: ArrayLike, inverts: ArrayLike, width: float | None, height: float, length: float, manning: float
    ) -> Passages:
        """With no `width`, a pipe of diameter `height`."""
        radius = height / 4 if width is None else width * height / (2 * (width + height))
        loss = _ENTRY_LOSS + _EXIT_LOSS + 2 * GRAVITY * manning**2 * length / radius ** (4 / 3)
        return cls._of(ends, inverts, PIPE if width is None else BOX, width or height, height, loss)

    @classmethod
    def pump(cls, ends: ArrayLike, discharge: float, start: float) -> Passages:
        return cls._of(ends, (start, np.inf), PUMP, discharge)

    @classmethod
    def _of(cls, ends: ArrayLike, sills: ArrayLike, *law: ArrayLike) -> Passages:
        pairs = np.reshape(ends, (-1, 2)).astype(np.int32)
        laws = np.zeros((len(pairs), 4))
        for column, values in enumerate(law):
            laws[:, column] = values
        return cls(pairs, np.broadcast_to(sills, pairs.shape).astype(float), laws, np.zeros(len(pairs), np.int32))

    @classmethod
    def joined(cls, structures: Sequence[Passages]) -> Passages:
        """Numbers the structures in this order."""
        parts = [cls._of([], 0.0)] + [replace(s, structure=s.structure + n) for n, s in enumerate(structures)]
        return cls(*(np.concatenate(arrays) for arrays in zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.ends)

    def onto(self, shares: sp.csr_array) -> Passages:
        """Each end goes to the node with the largest share of it. A passage with none, or only one, is dropped."""
        if not len(self):
            return self
        ends = np.asarray(shares[self.ends.ravel()].argmax(axis=1), dtype=np.int32).reshape(-1, 2)
        kept = (ends[:, 0] != ends[:, 1]) & np.diff(shares.indptr)[self.ends].all(axis=1)
        return Passages(ends[kept], self.sills[kept], self.laws[kept], self.structure[kept])


class PassageTable:
    """Passages as the kernels read them: a row for each end, with those of one entry of the pattern together."""

    def __init__(self, passages: Passages, indptr: Indices, indices: Indices, bed: Vector) -> None:
        self._ends, size = passages.ends, len(bed)
        sills = np.maximum(passages.sills, bed[passages.ends])
        self._rows = np.column_stack([passages.laws, sills, np.zeros(len(passages))])
        rows = np.vstack([self._rows, np.column_stack([passages.laws, sills[:, ::-1], np.zeros(len(passages))])])
        self.first = np.full(len(indices) if len(passages) else 0, -1, dtype=np.int32)
        keys = row_indices(indptr).astype(np.int64) * size + indices if len(passages) else np.empty(0)
        start, end = passages.ends.T.astype(np.int64)
        self._entries = np.searchsorted(keys, np.concatenate([start * size + end, end * size + start]))
        order = np.argsort(self._entries, kind="stable")
        self.rows = np.ascontiguousarray(rows[order])
        self.rows[:-1, equations.MORE] = np.diff(self._entries[order]) == 0
        entries, self.first[entries] = np.unique(self._entries[order], return_index=True)

    def flows(self, u: Vector) -> tuple[Vector, Vector]:
        """In m³/s: through each passage from its first end, and along each entry of the pattern if there are any."""
        if not len(self._rows):
            return np.empty(0), np.empty(0)
        flows = equations.carried_by_each(self._rows, u[self._ends])
        return flows, np.bincount(self._entries, np.concatenate([flows, -flows]), len(self.first)).astype(float)
