"""The description of a transport problem, which is the same for every method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core import fields
from ...core.fields import Field
from ..geometry.obstacles import strictly_inside
from .domain import Domain, Flux, Value
from .release import Release, points_and_shares


@dataclass(frozen=True, eq=False)
class Problem:
    """Advection, diffusion and reaction of one species in a box of 1 to 3 axes.

    The concentration u solves ``R ∂u/∂t + c · ∇u = div(a ∇u) − σ u + f``.

    Each coefficient is a number, or a function of the coordinate arrays x, y and z. A function that varies in time
    has one more parameter, named `t`. The units below are SI, but any consistent units will do.

    Parameters
    ----------
    box : array_like, shape (d, 2)
        The low and the high end of each axis, in m.
    velocity : sequence or callable
        c in m/s, with a component for each axis.
    diffusivity : float, sequence or callable
        a in m²/s: one value, a value for each axis, or the rows of a tensor.
    source : float or callable
        f in kg/(m³ s).
    reaction : float or callable
        The first-order decay rate σ, in 1/s.
    retardation : float or callable
        The retardation factor R, which is positive and has no unit.
    initial : float, callable or Solution
        u at t = 0, in kg/m³.
    boundaries : mapping of str to Value or Flux
        The conditions on "west" and "east" (x), "south" and "north" (y), and "bottom" and "top" (z). The key "all"
        stands for every side that is not named. The default is ``Flux(0)``.
    periodic : bool or str
        True for all axes, or the letters of some, as in "xy".
    conservative : bool
        Solve with div(c u) in place of c · ∇u. The two agree if the flow has no divergence. If it has, the
        conservative form conserves mass, and the default form keeps a constant concentration constant.
    releases : sequence of Release
        Point sources.
    obstacles : Buildings, Spheres or shapely geometry, optional
        Solid bodies, which are cut out of the box. Nothing diffuses through their walls.
    parent : Problem, optional
        A species that decays into this one. `product` sets it.
    yields : float
        The mass of this species that is made from each unit mass of the parent that decays.

    Raises
    ------
    ValueError, TypeError
        If the box, a boundary, a release or the obstacles are malformed. Coefficients are checked when a method
        evaluates them.

    Examples
    --------
    >>> from ddflood.transport import Q1, Problem, Value, solve
    >>> rod = Problem((0, 1), diffusivity=1, source=8, boundaries={"all": Value(0)})
    >>> print(f"{solve(rod, Q1(10))(0.5):.6f}")  # u = 4 x (1 − x)
    1.000000
    """

    box: Any
    _: KW_ONLY
    velocity: Field = 0.0
    diffusivity: Field = 0.0
    source: Field = 0.0
    reaction: Field = 0.0
    retardation: Field = 1.0
    initial: Field = 0.0
    boundaries: Mapping[str, Value | Flux] = field(default_factory=dict)
    periodic: str | bool = False
    conservative: bool = False
    releases: Sequence[Release] = ()
    obstacles: Any = None
    parent: Problem | None = None
    yields: float = 1.0

    def __post_init__(self) -> None:
        domain = self.domain
        if self.parent and not (
            np.array_equal(self.parent.domain.ends, domain.ends) and self.parent.domain.periodic == domain.periodic
        ):
            raise ValueError("a species must have the box and the periodic axes of its parent")
        low, high = domain.ends.T
        for release in self.releases:
            x = points_and_shares(release, self.dimension)[0]
            fields.refuse(~((low <= x.T) & (high >= x.T)).all(axis=1), x, "a release is outside the box")
            if domain.obstacles:
                fields.refuse(strictly_inside(domain.obstacles, x), x, "a release is inside an obstacle")
        if not 0 <= self.yields < np.inf:
            raise ValueError(f"yields must be 0 or more, not {self.yields}")

    @property
    def dimension(self) -> int:
        """The number of axes."""
        return len(self.domain.ends)

    @cached_property
    def domain(self) -> Domain:
        """The box, the boundary conditions and the obstacles, in the form that methods use."""
        return Domain.of(self.box, self.periodic, self.boundaries, self.obstacles)

    def product(self, *, yields: float = 1.0, **changes: Any) -> Problem:
        """Describe the species that this one decays into.

        The product has the same box, flow, diffusivity and kinds of boundary condition. By default it has no
        retardation and does not decay, and its initial value, sources and boundary values are zero. Solving for
        the product solves for its parents too.

        Parameters
        ----------
        yields : float
            The mass of product for each unit mass that decays. The product's source is `yields` σ u.
        **changes
            Arguments of `Problem` that replace those defaults.

        Returns
        -------
        Problem
            The product, with this problem as its `parent`.

        Examples
        --------
        >>> from ddflood.transport import Q1, Problem, solve
        >>> u = solve(Problem((0, 1), reaction=0.7, initial=1).product(), Q1(1), end=1, theta=0.5)
        >>> print(f"{u.parent(0.5):.3f} {u(0.5):.3f}")  # exp(−0.7), and the rest
        0.497 0.503
        """
        clean = {side: type(condition)(0.0) for side, condition in self.boundaries.items()}
        defaults: dict[str, Any] = {"source": 0.0, "reaction": 0.0, "retardation": 1.0, "initial": 0.0, "releases": ()}
        defaults["boundaries"] = clean
        return replace(self, parent=self, yields=yields, **(defaults | changes))


DecayChain = Sequence[Problem]
"""Species that are solved together. A parent stands before its products, and unrelated species may stand anywhere."""


def decay_chain(problem: Problem) -> list[Problem]:
    """Return the species from the first ancestor of `problem` down to `problem` itself."""
    return [*decay_chain(problem.parent), problem] if problem.parent else [problem]
