"""A tracer as a user describes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ...core.series import Series


@dataclass(frozen=True, eq=False)
class Spill:
    """A mass of tracer that is put on the ground. Where that is dry, it lies until 0.1 mm of water picks it up.

    Parameters
    ----------
    nodes : array
        A mask of the mesh's nodes, or their numbers.
    mass : float
        In kg.
    start, duration : float
        When it begins, and for how long it is spilt at a steady rate, in s. With no duration, it is spilt at once.
    weights : array, optional
        One for each of those nodes, in proportion to which they share the mass. By default they share it equally.
    """

    nodes: ArrayLike
    mass: float
    start: float = 0.0
    duration: float = 0.0
    weights: ArrayLike | None = None

    def __post_init__(self) -> None:
        if not (0 <= self.mass < np.inf and 0 <= self.duration < np.inf and np.isfinite(self.start)):
            raise ValueError("a spill needs a finite start, and a mass and a duration that are finite and not negative")


@dataclass(frozen=True, eq=False)
class Tracer:
    """A dissolved substance C that obeys ∂(h C)/∂t + div(q C) = div(D h ∇C) − k h C + sources.

    All water that leaves takes the tracer with it, whether it crosses a boundary or goes to a source.

    Parameters
    ----------
    name : str
        Its name, which no other tracer of the model has.
    concentration : float or Series
        The default for all water that enters, in kg/m³. `boundaries` and `sources` override it.
    boundaries, sources : dict
        The concentration in the water of single boundaries and sources, by their places in the model's lists.
    initial : float or array
        The concentration at the start: one number, or one for each node of the mesh.
    spills : sequence of Spill
        Masses that are put on the ground.
    diffusivity : float
        D, in m²/s.
    decay : float
        k, in 1/s. It is ln 2 divided by the half-life.
    parent : str, optional
        The name of the tracer whose decay produces this one.
    yields : float
        The kg of this tracer that come from each kg of the parent that decays.
    """

    name: str
    concentration: float | Series = 0.0
    boundaries: Mapping[int, float | Series] = field(default_factory=dict)
    sources: Mapping[int, float | Series] = field(default_factory=dict)
    initial: ArrayLike = 0.0
    spills: Sequence[Spill] = ()
    diffusivity: float = 0.0
    decay: float = 0.0
    parent: str | None = None
    yields: float = 1.0

    def __post_init__(self) -> None:
        waters = (Series.of(c).values for c in (self.concentration, *self.boundaries.values(), *self.sources.values()))
        numbers = np.concatenate([*waters, np.ravel(self.initial), [self.diffusivity, self.decay, self.yields]])
        if not 0 <= numbers.min() <= numbers.max() < np.inf:
            raise ValueError(
                f'the tracer "{self.name}" has a concentration or a rate that is negative, NaN or infinite'
            )
