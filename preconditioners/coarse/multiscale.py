"""The multiscale finite elements of Hou and Wu (1997), as a coarse space."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..compiled import Mask
from ..decomposition import Decomposition
from ..sparse import as_csr
from .harmonic import HarmonicExtension


@dataclass(frozen=True, eq=False)
class Multiscale:
    """The coarse space of multiscale finite elements on a grid of boxes, in any dimension.

    There is one function for each vertex of the coarse grid that is an unknown. It is multilinear on the faces of the
    boxes, and harmonic for the matrix inside each box.

    Parameters
    ----------
    points : array_like, shape (n, d)
        The position of each unknown.
    lines : sequence of d array_like
        For each axis, the ascending coordinates of the coarse grid, with both ends of the domain. The faces of the
        boxes must lie along the mesh, so that no element crosses one.
    periodic : bool or sequence of d bool, optional
        Whether each axis is periodic. If it is, its last line is the same as its first.

    References
    ----------
    Hou and Wu (1997).

    Examples
    --------
    >>> A = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(3, 3), format="csr")
    >>> space = Multiscale(points=[0.25, 0.5, 0.75], lines=[[0.0, 0.5, 1.0]])
    >>> space.basis(A, Decomposition.from_matrix(A)).toarray().ravel()
    array([0.5, 1. , 0.5])
    """

    points: ArrayLike
    lines: Sequence[ArrayLike]
    periodic: bool | Sequence[bool] = False

    def basis(self, A: sp.csr_array, decomposition: Decomposition) -> sp.csr_array:
        """Build the basis.

        Parameters
        ----------
        A : scipy.sparse.csr_array, shape (n, n)
            The matrix.
        decomposition : Decomposition
            The subdomains, which need not be the boxes.

        Returns
        -------
        scipy.sparse.csr_array, shape (n, functions)
            The basis.

        Raises
        ------
        ValueError
            If the points do not match the unknowns or lie outside the grid, or if the lines do not ascend.
        """
        hats, free = self.hats()
        if hats.shape[0] != A.shape[0]:
            raise ValueError(f"there are {hats.shape[0]} points, but {A.shape[0]} unknowns")
        hats = hats[:, np.unique(hats[~free.any(axis=1)].indices)]
        if not hats.shape[1]:
            return hats
        skeleton = np.asarray(~free.all(axis=1))
        return HarmonicExtension(A, skeleton, decomposition.owner)(as_csr(sp.diags_array(1.0 * skeleton) @ hats))

    def hats(self) -> tuple[sp.csr_array, Mask]:
        """Evaluate the multilinear hat functions of the coarse grid at the points.

        Returns
        -------
        hats : scipy.sparse.csr_array, shape (n, vertices)
            One column for each vertex of the grid, with the last axis varying fastest.
        off_lines : ndarray of bool, shape (n, d)
            For each point and axis, whether the point lies strictly between two lines.

        Raises
        ------
        ValueError
            If the points lie outside the grid, or the lines do not ascend.
        """
        points = np.asarray(self.points, dtype=float).reshape(len(np.asarray(self.points)), -1)
        if points.shape[1] != len(self.lines):
            raise ValueError(f"the points have {points.shape[1]} coordinates, but there are lines on {len(self.lines)}")
        columns, values, count, free = np.zeros((len(points), 1), np.int32), np.ones((len(points), 1)), 1, []
        for x, given, wraps in zip(points.T, self.lines, np.broadcast_to(self.periodic, points.shape[1]), strict=True):
            lines = np.asarray(given, dtype=float)
            if len(lines) < 2 or not (np.diff(lines) > 0).all():
                raise ValueError(f"an axis needs two or more ascending lines, not {lines}")
            cell = (np.searchsorted(lines, x, "right") - 1).clip(0, len(lines) - 2)
            share = (x - lines[cell]) / np.diff(lines)[cell]
            share = np.where(np.abs(share - share.round()) < 1e-7, share.round(), share)
            if not ((share >= 0) & (share <= 1)).all():
                raise ValueError(f"the points span {x.min():g} to {x.max():g}, beyond the lines {lines[[0, -1]]}")
            size = len(lines) - int(wraps)
            columns = (columns[:, :, None] * size + (cell[:, None, None] + np.arange(2)) % size).reshape(len(x), -1)
            values = (values[:, :, None] * np.stack([1 - share, share], axis=1)[:, None]).reshape(len(x), -1)
            count *= size
            free.append(share % 1 > 0)
        rows, kept = np.nonzero(values)
        hats = sp.csr_array((values[rows, kept], (rows, columns[rows, kept])), shape=(len(points), count))
        return as_csr(hats), np.stack(free, axis=1)
