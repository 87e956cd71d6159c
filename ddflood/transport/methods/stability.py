"""The Péclet numbers at which elements of each degree begin to oscillate, for steady advection and diffusion in 1D."""

from functools import cache
from itertools import count

import numpy as np
from scipy.optimize import brentq

from ..elements.grid import check_integer
from ..model.problem import Problem
from ..schemes.forms import Forms
from .continuous import FiniteCell

_HIGHEST = 21  # above this degree, rounding hides the sign of the matrix entry that decides stability


@cache
def stable_peclet(degree: int) -> float:
    """Return the largest cell Péclet number at which the vertex values of `FiniteCell` do not oscillate.

    The cell Péclet number is |c| h / (2 a), for the cell width h. The limit is exact for steady problems in 1D without
    SUPG, and a guide for others.

    Parameters
    ----------
    degree : int
        The polynomial degree.

    Returns
    -------
    float
        The limit, which is infinite for an even degree.

    Raises
    ------
    ValueError
        If the degree is not a positive integer, or is odd and over 21, where rounding hides the limit.

    References
    ----------
    Cai (2013), Finite Cell Method for Transport Problems in Porous Media, section 4.4.

    Examples
    --------
    >>> [round(stable_peclet(degree), 3) for degree in (1, 2, 3)]
    [1.0, inf, 2.322]
    """
    check_integer(degree, "degree")
    if degree % 2 == 0:
        return np.inf
    if degree > _HIGHEST:
        raise ValueError(f"the limit is lost in rounding beyond degree {_HIGHEST}")
    diffusion, advection = Problem((0, 1), diffusivity=1.0), Problem((0, 1), velocity=2.0)
    space = FiniteCell(1, degree).function_space(diffusion)
    D, C = (Forms(problem, space).operator(0.0).toarray() for problem in (diffusion, advection))

    def downstream(peclet: float) -> float:
        """Return the coupling of a vertex to the next one downstream, after static condensation of the cell."""
        A = D + peclet * C
        return A[0, -1] - A[0, 1:-1] @ np.linalg.solve(A[1:-1, 1:-1], A[1:-1, -1])

    return float(brentq(downstream, 0.5 * degree, 1.0 + 0.75 * degree, xtol=1e-12))


def degree_for(peclet: float) -> int:
    """Return the lowest odd degree whose vertex values do not oscillate at a cell Péclet number.

    Even degrees are not offered. Their vertex values never oscillate, but the solution between the vertices does,
    unless the degree is about as high as this one.

    Parameters
    ----------
    peclet : float
        |c| h / (2 a), for the cell width h.

    Returns
    -------
    int
        The degree.

    Raises
    ------
    ValueError
        If the number is negative, or too high for degree 21.

    References
    ----------
    Cai (2013), Finite Cell Method for Transport Problems in Porous Media, section 4.4.

    Examples
    --------
    >>> degree_for(3.0)
    5
    """
    if not 0 <= peclet <= (most := stable_peclet(_HIGHEST)):
        raise ValueError(f"the Péclet number must be from 0 to {most:.1f}, not {peclet}; take smaller cells, or SUPG")
    return next(degree for degree in count(1, 2) if peclet <= stable_peclet(degree) * (1 + 1e-12))
