"""When the vertex values of p-FEM oscillate, for steady advection and diffusion in 1D (Cai 2013, chapter 4)."""

from functools import cache
from itertools import count

import numpy as np
from scipy.optimize import brentq

from ..elements.grid import check_integer
from ..model.problem import Problem
from ..schemes.forms import Forms
from .continuous import FiniteCell

_HIGHEST = 21  # degree: beyond it, the entry whose sign decides is lost in rounding


@cache
def stable_peclet(degree: int) -> float:
    """The largest Péclet number |c| h / 2a of a cell at which they do not. An even degree has no limit."""
    check_integer(degree, "degree")
    if degree % 2 == 0:
        return np.inf
    if degree > _HIGHEST:
        raise ValueError(f"the limit is lost in rounding beyond degree {_HIGHEST}")
    diffusion, advection = Problem((0, 1), diffusivity=1.0), Problem((0, 1), velocity=2.0)
    space = FiniteCell(1, degree).function_space(diffusion)
    D, C = (Forms(problem, space).operator(0.0).toarray() for problem in (diffusion, advection))

    def downstream(peclet: float) -> float:
        """A vertex's coupling to the next one, once the inside of the cell is condensed."""
        A = D + peclet * C
        return A[0, -1] - A[0, 1:-1] @ np.linalg.solve(A[1:-1, 1:-1], A[1:-1, -1])

    return float(brentq(downstream, 0.5 * degree, 1.0 + 0.75 * degree, xtol=1e-12))


def degree_for(peclet: float) -> int:
    """The lowest odd degree that is stable at this Péclet number.

    Even degrees keep their vertex values steady at any, but oscillate between them unless they are about as high.
    """
    if not 0 <= peclet <= (most := stable_peclet(_HIGHEST)):
        raise ValueError(f"the Péclet number must be from 0 to {most:.1f}, not {peclet}; take smaller cells, or SUPG")
    return next(degree for degree in count(1, 2) if peclet <= stable_peclet(degree) * (1 + 1e-12))
