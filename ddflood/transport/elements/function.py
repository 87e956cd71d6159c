"""A member of a space of functions, which can be evaluated without knowing the space."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from preconditioners.compiled import Vector

from ...core.fields import Points
from .grid import Grid


@dataclass(frozen=True, eq=False)
class DiscreteFunction:
    """A linear combination of the basis functions of some space.

    Parameters
    ----------
    weights : ndarray
        The coefficient of each basis function: the degrees of freedom.
    grid : Grid
        A grid about as fine as the space, on which norms of the function are integrated.
    degree : int
        The polynomial degree of the space.
    evaluator : callable
        Takes the weights and returns a function of points, as `Space.function` does. It is called only when the
        function is first evaluated, because the solutions of most time steps never are.
    """

    weights: Vector
    grid: Grid
    degree: int
    evaluator: Callable[[Vector], Callable[[Points], Vector]]

    def values_and_gradient(self, x: Points) -> Vector:
        """Evaluate the function and its gradient.

        Parameters
        ----------
        x : sequence of ndarray
            An array of coordinates for each of the d axes, in m. All have the same shape.

        Returns
        -------
        ndarray, shape (1 + d, ...)
            The values, followed by the components of the gradient.
        """
        return self._evaluate([np.ravel(axis) for axis in x]).reshape(1 + len(x), *x[0].shape)

    @cached_property
    def _evaluate(self) -> Callable[[Points], Vector]:
        return self.evaluator(self.weights)
