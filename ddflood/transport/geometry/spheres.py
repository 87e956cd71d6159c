"""Round obstacles in any dimension."""

import numpy as np
from numpy.typing import ArrayLike

from preconditioners.compiled import Mask, Vector, kernel, threaded


class Spheres:
    """Round obstacles: intervals in 1D, discs in 2D and balls in 3D. They may overlap.

    Parameters
    ----------
    centres : array_like, shape (n, d)
        The centres, in m.
    radii : float or array_like, shape (n,)
        One radius for all, or one for each, in m.

    Raises
    ------
    ValueError
        If the shapes do not match, a number is not finite, or a radius is not positive.

    Examples
    --------
    >>> from ddflood.transport import FiniteCell, Problem, Spheres, evolve
    >>> plate = Problem([(-2, 2), (-2, 2)], obstacles=Spheres([(0, 0)], 1), initial=1)
    >>> round(next(evolve(plate, FiniteCell(2, 2), end=1)).balance.stored, 2)  # the open area, 16 − π
    12.86
    """

    def __init__(self, centres: ArrayLike, radii: ArrayLike) -> None:
        self.centres = np.array(centres, dtype=float, ndmin=2)
        if self.centres.ndim != 2 or np.shape(radii) not in ((), self.centres.shape[:1]):
            raise ValueError("spheres need (n, d) centres, and one radius or n")
        self.radii = np.full(len(self.centres), radii, dtype=float)
        if not (np.isfinite(self.centres).all() and np.isfinite(self.radii).all() and (self.radii > 0).all()):
            raise ValueError("spheres need finite centres and positive radii")

    def contains(self, *x: Vector) -> Mask:
        """Return which points are in a sphere or on its surface.

        Parameters
        ----------
        *x : ndarray
            The coordinates along each axis, in m. They are broadcast together.
        """
        points = np.stack(np.broadcast_arrays(*x), axis=-1, dtype=float)
        inside = np.zeros(points.shape[:-1], dtype=bool)
        if inside.size:
            groups = points.reshape(len(np.atleast_1d(inside)), -1, len(x))
            _within(range(len(groups)), groups, self.centres, self.radii, inside.reshape(groups.shape[:2]))
        return inside

    def meets(self, low: Vector, high: Vector) -> tuple[Mask, Mask]:
        """Return which boxes overlap a sphere, and which lie wholly inside one.

        Parameters
        ----------
        low, high : ndarray, shape (n, d)
            The opposite corners of each box, in m.
        """
        touched, covered = np.zeros((2, len(low)), dtype=bool)
        _meet(range(len(low)), low, high, self.centres, self.radii, touched, covered)
        return touched, covered


@kernel
def _reach(low: Vector, high: Vector, centre: Vector) -> tuple[float, float]:
    """Return the squared distances from a centre to the nearest and to the furthest point of a box."""
    near = far = 0.0
    for a in range(len(centre)):
        near += max(low[a] - centre[a], centre[a] - high[a], 0.0) ** 2
        far += max(centre[a] - low[a], high[a] - centre[a]) ** 2
    return near, far


@threaded(grain=16)
def _meet(span: range, low: Vector, high: Vector, centres: Vector, radii: Vector, touched: Mask, covered: Mask) -> None:
    for box in span:
        for s in range(len(radii)):
            near, far = _reach(low[box], high[box], centres[s])
            touched[box] |= near < radii[s] ** 2
            covered[box] |= far <= radii[s] ** 2


@threaded()
def _within(span: range, groups: Vector, centres: Vector, radii: Vector, inside: Mask) -> None:
    """Mark the points that are in a sphere. A group's points lie close together, so its bounding box rules out most."""
    for g in span:
        low, high = groups[g, 0].copy(), groups[g, 0].copy()
        for point in groups[g]:
            for a in range(len(point)):
                low[a], high[a] = min(low[a], point[a]), max(high[a], point[a])
        for s in range(len(radii)):
            if _reach(low, high, centres[s])[0] <= radii[s] ** 2:
                for q in range(groups.shape[1]):
                    inside[g, q] |= _reach(groups[g, q], groups[g, q], centres[s])[0] <= radii[s] ** 2
