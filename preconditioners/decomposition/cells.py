"""Meshes of any kind of cell, on which a decomposition needs only to know the unknowns of each cell."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..compiled import Indices, Mask, Vector
from ..metis import partition


class Cells(NamedTuple):
    """A checked mesh. A *point* is the place of one scalar unknown, so the components of a vector each have one."""

    points: Vector
    cells: Indices  # the points of each cell
    subdomain: Indices  # of each cell
    fixed: Mask
    components: int  # the number of consecutive points that lie in one place

    @classmethod
    def from_arrays(cls, points: Any, cells: Any, subdomain: Any, fixed: Any) -> "Cells":
        """Check and copy the arguments of `Decomposition.from_mesh`. Raise ValueError if one is wrong."""
        points, cells, subdomain = np.array(points, dtype=float, order="C"), np.asarray(cells), np.asarray(subdomain)
        if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
            raise ValueError(f"points must have shape (n, 2) or (n, 3), but have shape {points.shape}")
        if cells.ndim != 2 or not points.shape[1] <= cells.shape[1] <= len(points) or cells.dtype.kind not in "iu":
            raise ValueError(f"triangles must be integers with a row for each cell, not {cells.dtype} of {cells.shape}")
        if not cells.size or cells.min() < 0 or cells.max() >= len(points):
            raise ValueError(f"triangles must hold node numbers from 0 to {len(points) - 1}")
        if points.shape[1] == 3 and not np.ptp(points[:, 2]):
            points = points[:, :2].copy()
        if not np.isfinite(points).all() or cells.shape[1] <= points.shape[1] < 3:
            raise ValueError(f"points must be finite, and triangles have {points.shape[1] + 1} or more of them each")
        components = _components(points, cells.shape[1])
        if not subdomain.ndim and subdomain.dtype.kind in "iu":
            subdomain = _partition(
                cells[:, :3] if _are_triangles(points, cells, components) else cells, components, int(subdomain)
            )
        if subdomain.shape != (len(cells),) or subdomain.dtype.kind not in "iu" or subdomain.min() < 0:
            raise ValueError(
                f"subdomain must be a count, or one non-negative integer for each of the {len(cells)} triangles, "
                f"not {subdomain.dtype} of shape {subdomain.shape}"
            )
        cells = np.array(cells, dtype=np.int32, order="C")
        return cls(points, cells, subdomain.astype(np.int32), _mask(fixed, len(points)), components)

    @property
    def are_triangles(self) -> bool:
        """Whether the cells are plane triangles of degree 1 or 2, with scalar unknowns."""
        return _are_triangles(self.points, self.cells, self.components)

    def incidence(self) -> sp.csr_array:
        """Return a matrix whose row k marks the unknowns of cell k."""
        return _incidence(self.cells, len(self.points))[:, ~self.fixed]

    def rigid_motions(self) -> Vector:
        """Return the translations of the unknowns, and their rotations too if there is a component for each axis."""
        free = np.flatnonzero(~self.fixed)
        axes, x = np.eye(self.components)[free % self.components], self.points[free] - self.points.mean(axis=0)
        planes = np.triu_indices(self.components if self.components == x.shape[1] else 0, 1)
        return np.column_stack(
            [axes, *(x[:, i] * axes[:, j] - x[:, j] * axes[:, i] for i, j in zip(*planes, strict=True))]
        )


def _are_triangles(points: Vector, cells: Indices, components: int) -> bool:
    return points.shape[1] == 2 and cells.shape[1] in (3, 6) and components == 1


def _components(points: Vector, width: int) -> int:
    """Return the greatest k for which the points come in runs of k that coincide."""
    runs = (
        k for k in range(width // 2, 1, -1) if not (width % k or len(points) % k) and (points[:k] == points[0]).all()
    )
    return next((k for k in runs if (points == np.repeat(points[::k], k, axis=0)).all()), 1)


def _incidence(cells: Indices, size: int) -> sp.csr_array:
    offsets = np.arange(0, cells.size + 1, cells.shape[1])
    return sp.csr_array((np.ones(cells.size, dtype=np.float32), cells.ravel(), offsets), shape=(len(cells), size))


def _partition(cells: Indices, components: int, parts: int) -> Indices:
    """Return the subdomain of each cell, by METIS on the graph of the cells that share two nodes, or one on a line."""
    incidence = _incidence(cells, cells.max() + 1)
    return partition(sp.csr_array(incidence @ incidence.T >= min(2 * components, cells.shape[1] - components)), parts)


def _mask(fixed: Any, size: int) -> Mask:
    """Turn None, a mask or a list of node numbers into a mask."""
    fixed = np.asarray([] if fixed is None else fixed)
    if fixed.dtype == bool and fixed.shape == (size,):
        return fixed.copy()
    mask = np.zeros(size, dtype=bool)
    if fixed.size:
        if fixed.dtype.kind not in "iu" or fixed.ndim != 1 or fixed.min() < 0 or fixed.max() >= size:
            raise ValueError(f"fixed must be a Boolean for each of the {size} nodes, or a list of node numbers")
        if len(fixed) == size > 2 and fixed.max() <= 1:
            raise ValueError("fixed holds only 0 and 1, once for each node: if it is a mask, make it Boolean")
        mask[fixed] = True
    return mask
