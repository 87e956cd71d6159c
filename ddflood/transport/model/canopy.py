"""The canopy model: wind and turbulent mixing in a town, with buildings as coefficients and not as obstacles."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from preconditioners.compiled import Mask, Vector

from ..geometry.obstacles import Obstacles

KARMAN = 0.4  # von Kármán's constant κ


@dataclass(frozen=True, eq=False)
class Canopy:
    """The wind and the eddy diffusivity in and above a town.

    Pass its methods `velocity` and `diffusivity` to a `Problem` whose last axis is the height z. Up to the canopy
    height h, the wind speed is ``speed * exp(attenuation * (z / h - 1))``. Above, it is ``u* / κ * ln((z + z₀) / z₀)``,
    with κ = 0.4. The diffusivity is ``mixing * z``.

    Inside buildings there is no wind and the diffusivity is very high. So a building is well mixed, and pollutant can
    enter it. For walls that nothing passes, use the `obstacles` of a `Problem`.

    Parameters
    ----------
    buildings : Buildings, Spheres or shapely geometry, optional
        The buildings. In 2D they are shapes in the vertical plane of x and z.
    height : float
        The canopy height h, in m.
    speed : float
        The wind speed at that height, in m/s.
    direction : float
        Where the wind comes from, in degrees clockwise from north. In 2D the wind always blows along x.
    attenuation : float
        How fast the wind falls off below the canopy height. It has no unit.
    roughness : float
        The roughness length z₀, in m.
    friction_velocity : float, optional
        u* in m/s. The default makes the wind continuous at the canopy height. Patel has 0.35.
    mixing : float, optional
        The growth of the diffusivity with height, in m/s. The default is κ u*. Patel has 1.
    inside : float
        The diffusivity inside buildings, in m²/s.

    References
    ----------
    Patel (2024), Multiscale Finite Element method application to Canopies in Earth System, chapter 7.

    Examples
    --------
    >>> from ddflood.transport import Canopy, Problem
    >>> canopy = Canopy(height=20, speed=4)
    >>> canopy.wind(np.array([0, 20, 100])).round(2).tolist()
    [1.47, 4.0, 5.71]
    >>> section = Problem([(0, 200), (0, 100)], velocity=canopy.velocity, diffusivity=canopy.diffusivity)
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
        """Return the wind speed outside buildings, in m/s.

        Parameters
        ----------
        z : ndarray
            The heights above the ground, in m.
        """
        below = self.speed * np.exp(self.attenuation * (np.minimum(z, self.height) / self.height - 1))
        return np.where(z <= self.height, below, self._friction / KARMAN * np.log1p(np.maximum(z, 0) / self.roughness))

    def velocity(self, *x: Vector) -> list[Any]:
        """Return the components of the wind in m/s, one for each axis. The vertical one is zero.

        Parameters
        ----------
        *x : ndarray
            The coordinates (x, z) or (x, y, z), in m.
        """
        speed = self.wind(x[-1]) * ~self._in_buildings(x)
        return [speed * part for part in (wind_components(self.direction) if len(x) == 3 else [1.0])] + [0.0]

    def diffusivity(self, *x: Vector) -> Vector:
        """Return the diffusivity, in m²/s.

        Parameters
        ----------
        *x : ndarray
            The coordinates (x, z) or (x, y, z), in m.
        """
        return np.where(
            self._in_buildings(x),
            self.inside,
            (KARMAN * self._friction if self.mixing is None else self.mixing) * x[-1],
        )

    @property
    def _friction(self) -> float:
        matching = KARMAN * self.speed / np.log1p(self.height / self.roughness)
        return float(matching if self.friction_velocity is None else self.friction_velocity)

    @cached_property
    def _obstacles(self) -> Obstacles:
        if isinstance(self.buildings, Obstacles):
            return self.buildings
        from ..geometry.buildings import Buildings

        return Buildings(self.buildings)

    def _in_buildings(self, x: tuple[Vector, ...]) -> Mask:
        if len(x) == 1:
            raise ValueError("a canopy needs two or three axes, of which the last is the height")
        return self._obstacles.contains(*x)


def wind_components(direction: float) -> list[float]:
    """Return the eastward and northward components of a wind of unit speed.

    Parameters
    ----------
    direction : float
        Where the wind comes from, in degrees clockwise from north.
    """
    return (-np.round([np.sin(np.radians(direction)), np.cos(np.radians(direction))], 15) + 0.0).tolist()
