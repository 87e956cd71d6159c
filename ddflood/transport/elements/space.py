"""The interface between weak forms and spaces of continuous functions."""

from collections.abc import Callable
from typing import Any, Protocol

import scipy.sparse as sp

from preconditioners.compiled import Indices, Mask, Vector

from ...core.fields import Points
from .grid import Grid

Derivative = tuple[int, ...]  # the axes along which a function is differentiated
Linear = dict[Derivative, Any]  # the coefficient of each derivative of the test function
Bilinear = dict[tuple[Derivative, Derivative], Any]  # the same for each pair of test and trial derivatives


class Space(Protocol):
    """A space of continuous functions on a box. A function in it is an array of weights, one for each basis function.

    A form is given by a function `terms`, which takes quadrature points and returns a dict of coefficients. The keys
    name derivatives by their axes: ``()`` is the value, ``(0,)`` is ∂/∂x and ``(0, 1)`` is ∂²/∂x∂y. So the bilinear
    form ``{((0,), ()): c}`` is ∫ c (∂w/∂x) u, for the test function w and the trial function u.

    Attributes
    ----------
    grid : Grid
        A grid about as fine as the space.
    degree : int
        The polynomial degree.
    size : int
        The number of basis functions.
    ones : ndarray of bool
        The weights of the constant function 1. Each is 0 or 1.
    """

    grid: Grid
    degree: int
    size: int
    ones: Mask

    def matrix(self, terms: Callable[[Points], Bilinear], side: int | None = None) -> sp.csr_array:
        """Assemble a bilinear form into a matrix, with a row for each test function.

        Parameters
        ----------
        terms : callable
            Takes points, and returns the coefficient of each pair of a test and a trial derivative.
        side : int, optional
            Integrate over this side, an index in `SIDES`, and not over the box.
        """

    def vector(self, terms: Callable[[Points], Linear], side: int | None = None) -> Vector:
        """Assemble a linear form into a vector, with an entry for each test function.

        Parameters
        ----------
        terms : callable
            Takes points, and returns the coefficient of each derivative of the test function.
        side : int, optional
            Integrate over this side, an index in `SIDES`, and not over the box.
        """

    def uncut(self, x: Points) -> Mask | bool:
        """Return which quadrature points lie in cells that no obstacle touches, or True if all do.

        Parameters
        ----------
        x : sequence of ndarray
            The points, as `matrix` or `vector` passed them to `terms`.
        """

    def on_side(self, side: int) -> Indices:
        """Return the indices of the basis functions that are not zero on a side.

        Parameters
        ----------
        side : int
            The side of the box, as an index in `SIDES`.
        """

    def interpolate(self, side: int, function: Callable[[Points], Vector]) -> Vector:
        """Interpolate a function on a side, and return the weights of the basis functions that `on_side` lists.

        Parameters
        ----------
        side : int
            The side of the box, as an index in `SIDES`.
        function : callable
            Takes points, and returns the values there.
        """

    def probes(self, x: Points) -> sp.csr_array:
        """Return the matrix of the value of each basis function (a column) at each point (a row).

        Parameters
        ----------
        x : sequence of ndarray
            A flat array of coordinates for each axis, in m.
        """

    def function(self, u: Vector) -> Callable[[Points], Vector]:
        """Make a function that can be evaluated anywhere.

        Parameters
        ----------
        u : ndarray
            The weight of each basis function.

        Returns
        -------
        callable
            Takes a flat array of coordinates for each of the d axes. Returns an array of shape (1 + d, n), with the
            values followed by the components of the gradient.
        """
