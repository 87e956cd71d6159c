"""What the weak forms need of a space of continuous functions."""

from collections.abc import Callable
from typing import Any, Protocol

import scipy.sparse as sp

from preconditioners.compiled import Indices, Mask, Vector

from ...core.fields import Points
from .grid import Grid

Derivative = tuple[int, ...]  # the axes along which a function is differentiated
Linear = dict[Derivative, Any]  # the coefficient of each derivative of the test function
Bilinear = dict[tuple[Derivative, Derivative], Any]  # of each product of a test and a trial function's


class Space(Protocol):
    grid: Grid  # about as fine as the space
    degree: int
    size: int
    ones: Mask  # the weights of the function 1

    def matrix(self, terms: Callable[[Points], Bilinear], side: int | None = None) -> sp.csr_array:
        """Integrated over the box, or over one side."""

    def vector(self, terms: Callable[[Points], Linear], side: int | None = None) -> Vector: ...

    def clear(self, x: Points) -> Mask | bool:
        """Which of the points that `terms` is given are in cells that no obstacle touches."""

    def on_side(self, side: int) -> Indices:
        """The functions that are not zero there."""

    def interpolated(self, side: int, function: Callable[[Points], Vector]) -> Vector:
        """The weights of those."""

    def probes(self, x: Points) -> sp.csr_array:
        """The value of each function at each point."""

    def function(self, u: Vector) -> Callable[[Points], Vector]:
        """For flat arrays, it gives a row of values and a row for each component of the gradient."""
