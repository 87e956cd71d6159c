"""The wind and its mixing in a town, with buildings as coefficients (Patel 2024, chapter 7)."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from preconditioners.compiled import Mask, Vector

from ..geometry.obstacles import Buildings, Obstacles

KARMAN = 0.4


@dataclass(frozen=True, eq=False)
class Canopy:
    """Its methods `velocity` and `diffusivity` are those of a `Problem` whose last axis is the height z.

    Up to the canopy's `height` h, the wind is `speed` exp(`attenuation` (z / h − 1)). Above, it is
    u* / κ ln((z + z₀) / z₀) for the `roughness` z₀; by default the `friction_velocity` u* makes the two meet. In 3D it
    comes from `direction`, in degrees clockwise from north, and in 2D it blows along x. The diffusivity is `mixing` z,
    by default κ u* z.

    In `buildings` there is no wind, and the diffusivity is `inside`. So they are well mixed, but not tight. In 2D they
    are shapely geometry in the plane of x and z.
    """

    buildings: Any = None
    height: float = 30.0
    speed: float = 4.0
    _: KW_ONLY
    direction: float = 270.0
    attenuation: float = 1.0
    roughness: float = 0.5
    friction_velocity: float | None = None
    mixing: float | None = None
    inside: float = 1e4

    def __post_init__(self) -> None:
        if not (isinstance(self.direction, Real) and np.isfinite(float(self.direction))):
            raise ValueError(f"direction must be in degrees from north, not {self.direction!r}")
        for name in ("height", "roughness", "inside", "speed", "attenuation", "friction_velocity", "mixing"):
            value, may_be_zero = getattr(self, name), name not in ("height", "roughness", "inside")
            if value is not None and not (0 < value < np.inf or (may_be_zero and value == 0)):
                raise ValueError(f"{name} must be {'0 or more' if may_be_zero else 'positive'}, not {value}")

    def wind(self, z: Vector) -> Vector:
        """Its speed in the open."""
        below = self.speed * np.exp(self.attenuation * (np.minimum(z, self.height) / self.height - 1))
        return np.where(z <= self.height, below, self._friction / KARMAN * np.log1p(np.maximum(z, 0) / self.roughness))

    def velocity(self, *x: Vector) -> list[Any]:
        speed = self.wind(x[-1]) * ~self._built(x)
        return [speed * part for part in (wind_components(self.direction) if len(x) == 3 else [1.0])] + [0.0]

    def diffusivity(self, *x: Vector) -> Vector:
        return np.where(
            self._built(x), self.inside, (KARMAN * self._friction if self.mixing is None else self.mixing) * x[-1]
        )

    @property
    def _friction(self) -> float:
        matching = KARMAN * self.speed / np.log1p(self.height / self.roughness)
        return float(matching if self.friction_velocity is None else self.friction_velocity)

    @cached_property
    def _obstacles(self) -> Obstacles:
        return self.buildings if isinstance(self.buildings, Obstacles) else Buildings(self.buildings)

    def _built(self, x: tuple[Vector, ...]) -> Mask:
        if len(x) == 1:
            raise ValueError("a canopy needs two or three axes, of which the last is the height")
        return self._obstacles.contains(*x)


def wind_components(direction: float) -> list[float]:
    """The east and north parts of a unit wind that comes from this bearing."""
    return (-np.round([np.sin(np.radians(direction)), np.cos(np.radians(direction))], 15) + 0.0).tolist()
