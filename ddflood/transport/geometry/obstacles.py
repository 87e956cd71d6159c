"""What the methods need to know about the solid bodies that a flow goes around."""

from typing import Any, Protocol, runtime_checkable

from preconditioners.compiled import Mask, Vector

from .spheres import Spheres


@runtime_checkable
class Obstacles(Protocol):
    """Solid bodies. `Spheres` and `Buildings` are two kinds, and a `Problem` takes any object with these methods."""

    def contains(self, *x: Vector) -> Mask:
        """Return which points are in an obstacle or on its surface.

        Parameters
        ----------
        *x : ndarray
            The coordinates along each axis, in m.
        """

    def meets(self, low: Vector, high: Vector) -> tuple[Mask, Mask]:
        """Classify boxes by their overlap with the obstacles.

        Parameters
        ----------
        low, high : ndarray, shape (n, d)
            The opposite corners of each box, in m.

        Returns
        -------
        touched : ndarray of bool
            True for every box that overlaps an obstacle.
        covered : ndarray of bool
            True only for boxes that lie wholly inside the obstacles. It may miss some, such as a box that two
            obstacles cover together. That only costs time.
        """


def as_obstacles(given: Any, dimension: int) -> Obstacles | None:
    """Convert the `obstacles` argument of a `Problem`, and check that it suits a box of this `dimension`."""
    if isinstance(given, Spheres) and given.centres.shape[1] != dimension:
        raise ValueError(f"the spheres have {given.centres.shape[1]} coordinates, but the box has {dimension} axes")
    if given is None or isinstance(given, Spheres):
        return given
    from .buildings import Buildings, solid_buildings

    obstacles = given if isinstance(given, Obstacles) else solid_buildings(given)
    if isinstance(obstacles, Buildings) and dimension == 1:
        raise ValueError("footprints need two or three axes; in 1D, Spheres are intervals")
    return obstacles


def strictly_inside(obstacles: Obstacles, x: Vector) -> Mask:
    """Return which points are inside the obstacles. Unlike `Obstacles.contains`, this excludes points on a roof.

    Parameters
    ----------
    obstacles : Obstacles
        The solid bodies.
    x : ndarray, shape (d, n)
        The points, in m.
    """
    return obstacles.contains(*x[:2], *x[2:] * (1 + 1e-12))
