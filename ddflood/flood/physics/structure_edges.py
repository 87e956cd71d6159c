"""A model's structures, as edges of its dual mesh that each have a rating."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from preconditioners.compiled import Indices, Mask, Vector

from ..grid.dual import DualMesh
from ..grid.transfer import Transfer, numbered
from .ratings import FAR_SILL, MORE, SILL, rated_discharges
from .structures import Structure


@dataclass(frozen=True, eq=False)
class StructureEdges:
    """One edge for each culvert and pump, and one for each piece of a weir.

    Attributes
    ----------
    count : int
        The number of structures.
    structure : (p,) array of int
        The structure that each edge belongs to.
    ends : (p, 2) array of int
        Its two nodes.
    ratings : (p, 7) array
        Its law, with both sills at or above the bed.
    """

    count: int
    structure: Indices
    ends: Indices
    ratings: Vector

    @classmethod
    def of(cls, structures: Sequence[Structure], transfer: Transfer, bed: Vector) -> StructureEdges:
        """From structures on the mesh. Each end goes to the model's node that has the largest share of it.

        On a coarse model both ends may go to one node. That edge is left out.
        """
        if not structures:
            return cls(0, np.empty(0, np.int32), np.empty((0, 2), np.int32), np.empty((0, MORE + 1)))
        size, rows = transfer.matrix.shape[0], [structure.rating() for structure in structures]
        structure = np.repeat(np.arange(len(rows), dtype=np.int32), [len(each) for each in rows])
        ends = np.concatenate(
            [numbered(np.ravel(each.ends), size, f"the ends of structure[{n}]") for n, each in enumerate(structures)]
        )
        if (same := ends[::2] == ends[1::2]).any():
            raise ValueError(f"both ends of structure[{structure[np.argmax(same)]}] are at one node")
        ends = np.asarray(transfer.matrix[ends].argmax(axis=1) if len(ends) else ends, dtype=np.int32).reshape(-1, 2)
        ratings = np.vstack(rows)
        ratings[:, [SILL, FAR_SILL]] = np.maximum(ratings[:, [SILL, FAR_SILL]], bed[ends])
        apart = ends[:, 0] != ends[:, 1]
        return cls(len(structures), structure[apart], ends[apart], ratings[apart])

    def restricted(self, kept: Mask | Indices, number: Indices) -> StructureEdges:
        """Some of the edges, with a new `number` for each node."""
        return StructureEdges(self.count, self.structure[kept], number[self.ends[kept]], self.ratings[kept])

    def discharges(self, level: Vector) -> Vector:
        """The m³/s along each edge at these levels."""
        return rated_discharges(self.ratings, level[self.ends]) if len(self.ends) else np.empty(0)

    def by_entry(self, dual: DualMesh) -> tuple[Indices, Vector]:
        """The ratings as each node sees them, sorted by the entries of the dual mesh's adjacency.

        Returns the first row for each entry, or −1, and the rows. Both are empty if there are no structures.
        """
        mirrored = self.ratings.copy()
        mirrored[:, [SILL, FAR_SILL]] = self.ratings[:, [FAR_SILL, SILL]]
        entries = dual.adjacency.entries[dual.faces :].T.ravel()
        order = np.argsort(entries, kind="stable")
        rows = np.ascontiguousarray(np.vstack([self.ratings, mirrored])[order])
        rows[:-1, MORE] = np.diff(entries[order]) == 0
        first = np.full(len(dual.adjacency.indices) if len(rows) else 0, -1, dtype=np.int32)
        used, first[used] = np.unique(entries[order], return_index=True)
        return first, rows
