"""The one description of a transport problem that every method takes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from preconditioners.compiled import Vector

from ..core import fields
from ..core.fields import Field, Points
from .obstacles import Obstacles, as_obstacles, enclosed

SIDES = "west", "east", "south", "north", "bottom", "top"  # the low and the high end of x, y and z


@dataclass(frozen=True)
class Value:
    """u is given on a side."""

    value: Field


@dataclass(frozen=True)
class Flux:
    """What diffuses in through a side, for each unit of its area: a ∇u · n. The flow carries u besides."""

    value: Field


@dataclass(frozen=True, eq=False)
class Release:
    """A source that is too small for the grid: `rate` in all, shared among `points` equally or by `weights`.

    `rate` is a number, or a function of the time.
    """

    points: ArrayLike
    rate: float | Callable[[float], float] = 1.0
    weights: ArrayLike = 1.0

    def _spread(self, dimension: int) -> tuple[Vector, Vector]:
        """The (d, n) points, and the share of each."""
        points = np.asarray(self.points, dtype=float)
        if not points.size or (dimension > 1 and points.shape[-1:] != (dimension,)):
            raise ValueError(f"a release needs points of {dimension} coordinates, not an array of shape {points.shape}")
        weights = np.broadcast_to(np.asarray(self.weights, dtype=float), points.size // dimension)
        if not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
            raise ValueError("the weights of a release must be 0 or more, and not all 0")
        return points.reshape(-1, dimension).T, weights / weights.sum()

    def _rate(self, start: float, end: float) -> float:
        """In the middle of a step; or its exact mean, for a `Series`."""
        if end > start and hasattr(self.rate, "mean") and callable(self.rate):
            return float(self.rate.mean(start, end))
        if not np.isfinite(rate := self.rate((start + end) / 2) if callable(self.rate) else self.rate):
            raise ValueError(f"the rate of a release is {rate} at t = {(start + end) / 2:g}")
        return float(rate)


@dataclass(frozen=True, eq=False)
class Problem:
    """R ∂u/∂t + c · ∇u = div(a ∇u) − σ u + f in a `box`, which has the two ends of each of 1 to 3 axes.

    c is the `velocity`, a the `diffusivity`, σ the `reaction`, f the `source` and R the `retardation`. If
    `conservative`, div(c u) stands for c · ∇u. Each is a number, or a function of the arrays x, y and z, with a
    parameter `t` if it varies in time. c has a component for each axis. So may a, or it may have rows.

    `boundaries` gives a `Value` or a `Flux` to "west", "east", "south", "north", "bottom", "top" or "all" the
    others; the default is `Flux(0)`. `periodic` names axes, as in "xy". Nothing passes the walls of
    `obstacles`, which are `Buildings`, `Spheres` or shapely geometry.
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
    parent: Problem | None = None  # a species that decays into this one: see `product`
    yields: float = 1.0

    def __post_init__(self) -> None:
        low, high = self._ends.T
        if self.parent and not (np.array_equal(self.parent._ends, self._ends) and self.parent._wraps == self._wraps):
            raise ValueError("a species must have the box and the periodic axes of its parent")
        for release in self.releases:
            x = release._spread(self.dimension)[0]
            fields.refuse(~((low <= x.T) & (high >= x.T)).all(axis=1), x, "a release is outside the box")
            if self._obstacles:
                fields.refuse(enclosed(self._obstacles, x), x, "a release is inside an obstacle")
        if not 0 <= self.yields < np.inf:
            raise ValueError(f"yields must be 0 or more, not {self.yields}")
        self._sides, self._obstacles  # noqa: B018 (so that bad ones are refused here)

    @property
    def dimension(self) -> int:
        return len(self._ends)

    def product(self, *, yields: float = 1.0, **changes: Any) -> Problem:
        """The species that this one decays into, which gains `yields` σ u.

        It has the same box, flow and kinds of boundary. But for `changes`, it has no retardation, does not decay,
        and none of it is there at the start or is put in.
        """
        clean = {side: type(condition)(0.0) for side, condition in self.boundaries.items()}
        nothing: dict[str, Any] = {"source": 0.0, "reaction": 0.0, "retardation": 1.0, "initial": 0.0, "releases": ()}
        nothing["boundaries"] = clean
        return replace(self, parent=self, yields=yields, **(nothing | changes))

    @cached_property
    def _ends(self) -> Vector:
        ends = np.atleast_2d(np.asarray(self.box, dtype=float))
        if ends.shape[1:] != (2,) or len(ends) > 3 or not (np.isfinite(ends).all() and (np.diff(ends) > 0).all()):
            raise ValueError(f"the box needs (low, high) for each of 1 to 3 axes, as [(0, 1), (0, 2)], not {self.box}")
        return ends

    @cached_property
    def _wraps(self) -> tuple[bool, ...]:
        axes = "xyz"[: self.dimension]
        named = axes * self.periodic if isinstance(self.periodic, bool) else self.periodic
        if not set(named) <= set(axes):
            raise ValueError(f'periodic must be True, or some of the letters "{axes}", not {self.periodic!r}')
        return tuple(axis in named for axis in axes)

    @cached_property
    def _sides(self) -> dict[int, Value | Flux]:
        """The condition on each side that is not periodic, by its place in SIDES. Those given come last, in order."""
        sides: dict[int, Value | Flux] = {s: Flux(0.0) for s in range(2 * self.dimension) if not self._wraps[s // 2]}
        names = {SIDES[side]: [side] for side in sides} | {"all": list(sides)}
        for name, condition in sorted(self.boundaries.items(), key=lambda entry: entry[0] != "all"):
            if name not in names:
                cause = "is periodic" if name in SIDES[: 2 * self.dimension] else "is no side"
                raise ValueError(f"the boundary {name!r} {cause}; this problem has {', '.join(names)}")
            if not isinstance(condition, Value | Flux):
                raise TypeError(f"the boundary {name!r} must be a Value or a Flux, not {condition!r}")
            for side in names[name]:
                del sides[side]
                sides[side] = condition
        return sides

    @cached_property
    def _obstacles(self) -> Obstacles | None:
        return as_obstacles(self.obstacles, self.dimension)

    @property
    def _lineage(self) -> list[Problem]:
        """From the first species of its chain to itself."""
        return [*self.parent._lineage, self] if self.parent else [self]

    def _c(self, x: Points, t: float) -> list[Vector]:
        return fields.vector(self.velocity, x, t, "the velocity")

    def _a(self, x: Points, t: float) -> dict[tuple[int, int], Vector]:
        a = fields.tensor(self.diffusivity, x, t, "the diffusivity")
        for (i, j), entry in a.items():
            bad = entry < 0 if i == j else (entry + a[j, i]) ** 2 > 4 * a[i, i] * a[j, j] * (1 + 1e-12)
            fields.refuse(bad, x, "the diffusivity is negative in some direction")
        return a

    def _R(self, x: Points, t: float) -> Vector:
        R = fields.scalar(self.retardation, x, t, "the retardation")
        fields.refuse(R <= 0, x, "the retardation is not positive")
        return R

    def _scalar(self, name: str, x: Points, t: float) -> Vector:
        return fields.scalar(getattr(self, name), x, t, "the initial value" if name == "initial" else f"the {name}")

    def _given(self, side: int, x: Points, t: float) -> Vector:
        return fields.scalar(self._sides[side].value, x, t, f"the {SIDES[side]} boundary")

    def _refuse(self, method: object, *unwanted: str) -> None:
        for name in unwanted:
            if self._obstacles if name == "obstacles" else getattr(self, name):
                what = name if name.endswith("s") else f"a {name} problem"
                raise ValueError(f"{type(method).__name__} does not take {what}; Q1 and FiniteCell do")
