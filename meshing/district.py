"""A synthetic town in the manner of Nice, generated from a random seed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray

from .errors import MeshingError
from .geometry import Geometries, polygons_in

_INLET_LEVEL = 12.0  # m, the river bed at the north edge, whatever the town's size
_QUAY_LEVEL = 1.5  # m


@dataclass(frozen=True)
class SyntheticDistrict:
    """A synthetic town in a valley, which falls from a river inlet in the north to a port in the south.

    It has a street grid, a boulevard over the culverted river, an old town of crooked lanes under a castle hill, and
    garden walls. It is no real place. Coordinates are in metres from the south-west corner. The river bed is at 12 m
    where it enters, its banks are 2.5 m higher, and the sea is at 0 m.

    Parameters
    ----------
    size : tuple of float, optional
        The width (west to east) and the length (south to north), in m, each 100 or more. A larger town has more
        streets and houses, not larger ones.
    seed : int, optional
        The seed of the random layout. The same size and seed give the same town.

    Raises
    ------
    MeshingError
        If a side is shorter than 100 m.

    Examples
    --------
    >>> town = SyntheticDistrict((200, 300), seed=1)
    >>> town.outline.bounds
    (0.0, 0.0, 200.0, 300.0)
    >>> north, south = town.elevation([[70, 300], [70, 0]])
    >>> round(north), round(south)
    (12, -3)
    """

    size: tuple[float, float] = (800.0, 1200.0)
    seed: int = 0

    def __post_init__(self) -> None:
        if len(self.size) != 2 or not all(100 <= side < np.inf for side in self.size):
            raise MeshingError(f"a district's size is its width and length, 100 m or more, not {self.size}")

    @property
    def outline(self) -> shapely.Polygon:
        """The rectangle that the town covers."""
        return shapely.box(0, 0, *self.size)

    @cached_property
    def buildings(self) -> Geometries:
        """The houses, as polygons. As in a cadastre, they touch their neighbours and enclose courtyards."""
        random = np.random.default_rng([self.seed, 1])
        blocks = self._blocks[~self._is_garden]
        fronts = shapely.difference(blocks, shapely.buffer(blocks, -13, join_style="mitre"))
        plots = self._cells(random, spacing=22, jitter=0.2, angle=self._street_angle)
        plot, front = shapely.STRtree(fronts).query(plots, predicate="intersects")
        houses = polygons_in(shapely.intersection(plots[plot], fronts[front]))
        return houses[(shapely.area(houses) > 10) & (random.random(len(houses)) > 0.04)]

    @cached_property
    def walls(self) -> Geometries:
        """The walls around the gardens, as lines. Each has a gap for a wide gate."""
        rings = shapely.get_exterior_ring(self._blocks[self._is_garden])
        gates = shapely.buffer(shapely.line_interpolate_point(rings, 0.12, normalized=True), 6)
        return shapely.get_parts(shapely.line_merge(shapely.difference(rings, gates)))

    @cached_property
    def footprints(self) -> Geometries:
        """All obstacles, as polygons: the buildings, and the walls as strips 0.5 m thick."""
        return np.concatenate([self.buildings, shapely.buffer(self.walls, 0.25, cap_style="flat", join_style="mitre")])

    def elevation(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """Compute the ground level.

        Parameters
        ----------
        points : array_like, shape (n, 2)
            The x and y of each point, in m.

        Returns
        -------
        ndarray, shape (n,)
            The level above the sea, in m.
        """
        (width, length), (x, y) = self.size, np.asarray(points, dtype=float).T
        east, north = x / width, y / length
        off_river = np.abs(x - self._river(y))
        inland = np.clip((north - 0.1) / 0.9, 0, None)
        floor = _QUAY_LEVEL + (_INLET_LEVEL + 2.5 - _QUAY_LEVEL) * inland
        sides = inland**0.5 * (4 * (off_river / width) ** 2 + 60 * np.clip(off_river / width - 0.33, 0, None) ** 2)
        sides += 5 * _ramp(north, 0.8, 1) * off_river / width
        channel = 2.5 * _ramp(north, 0.86, 0.97) * (1 - _ramp(off_river, 0.03 * width, 0.05 * width))
        castle = min(35, 0.04 * min(self.size)) * np.exp(-(((east - 0.86) / 0.1) ** 2 + ((north - 0.27) / 0.08) ** 2))

        random = np.random.default_rng([self.seed, 2])
        waves = random.normal(scale=2 * np.pi / 220, size=(8, 2))
        phases = random.uniform(0, 2 * np.pi, 8)
        bumps = sum(0.1 * np.sin(kx * x + ky * y + phase) for (kx, ky), phase in zip(waves, phases, strict=True))
        land = floor + sides - channel + castle + bumps * (1 - _ramp(north, 0.9, 1)) * _ramp(north, 0.05, 0.2)

        offshore = np.maximum(0.04 * length - y, np.minimum(0.07 * width - np.abs(x - 0.55 * width), 0.16 * length - y))
        return land + (-3 - land) * _ramp(offshore, -4, 4)

    def _river(self, y: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the x of the valley floor at each y."""
        north = y / self.size[1]
        return self.size[0] * (0.55 - 0.2 * north + 0.06 * np.sin(2 * np.pi * north))

    @cached_property
    def _street_angle(self) -> float:
        return float(np.random.default_rng([self.seed, 3]).uniform(0.2, 0.45))

    @cached_property
    def _blocks(self) -> Geometries:
        """The city blocks: the polygons of land between the streets."""
        random = np.random.default_rng([self.seed, 4])
        width, length = self.size
        y = np.linspace(-20, length + 20, 25)
        river = shapely.LineString(np.stack([self._river(y), y], axis=1))
        open_land = shapely.union_all(
            [
                river.buffer(13, join_style="mitre"),
                river.intersection(shapely.box(0, 0.85 * length, width, 2 * length)).buffer(
                    0.05 * width + 5, quad_segs=2
                ),
                shapely.box(-50, -50, width + 50, 0.04 * length + 22),
                shapely.box(0.48 * width - 16, 0, 0.62 * width + 16, 0.16 * length + 16),
                _ellipse(0.86 * width, 0.27 * length, 0.11 * width, 0.09 * length),
            ]
        )
        old_town = _ellipse(0.7 * width, 0.3 * length, 0.27 * width, 0.2 * length)
        grid = self._cells(random, spacing=72, jitter=0.04, angle=self._street_angle, straight=True)
        grid = shapely.buffer(shapely.difference(grid, old_town), -random.uniform(4, 7, len(grid)), join_style="mitre")
        lanes = shapely.intersection(self._cells(random, spacing=34, jitter=0.42, angle=0), old_town)
        lanes = shapely.buffer(lanes, -random.uniform(1.5, 2.8, len(lanes)), join_style="mitre")
        blocks = polygons_in(shapely.difference(np.concatenate([grid, lanes]), open_land))
        blocks = blocks[(shapely.area(blocks) > 120) & shapely.intersects(self.outline, blocks)]
        return blocks[random.random(len(blocks)) > 0.05]  # the blocks that are dropped become public squares

    @cached_property
    def _is_garden(self) -> NDArray[np.bool_]:
        chance = np.random.default_rng([self.seed, 5]).random(len(self._blocks))
        return (chance < 0.16) & (shapely.area(self._blocks) > 1500)

    def _cells(
        self, random: np.random.Generator, spacing: float, jitter: float, angle: float, straight: bool = False
    ) -> Geometries:
        """Cover the town with a rotated lattice of quadrilaterals, randomly displaced.

        If `straight`, whole rows and columns are displaced. Otherwise each corner is displaced on its own.
        """
        n = int(np.hypot(*self.size) / spacing) + 4
        column, row = np.meshgrid(np.arange(n) - n / 2, np.arange(n) - n / 2)
        column = column + random.uniform(-jitter, jitter, (1 if straight else n, n)) * (4 if straight else 0.8)
        row = row + random.uniform(-jitter, jitter, (n, 1 if straight else n)) * (4 if straight else 0.8)
        z = (column + 1j * row) * spacing * np.exp(1j * angle) + complex(*self.size) / 2
        corners = np.stack([z[:-1, :-1], z[:-1, 1:], z[1:, 1:], z[1:, :-1]], axis=-1).reshape(-1, 4)
        cells = shapely.polygons(np.stack([corners.real, corners.imag], axis=-1))
        return cells[shapely.dwithin(self.outline, cells, spacing) & shapely.is_valid(cells)]


def _ramp(x: NDArray[np.float64], start: float, end: float) -> NDArray[np.float64]:
    """Rise smoothly from 0 at `start` to 1 at `end`."""
    t = np.clip((x - start) / (end - start), 0, 1)
    return t * t * (3 - 2 * t)


def _ellipse(x: float, y: float, half_width: float, half_length: float) -> shapely.Polygon:
    turn = np.linspace(0, 2 * np.pi, 11, endpoint=False)
    return shapely.Polygon(np.stack([x + half_width * np.cos(turn), y + half_length * np.sin(turn)], axis=1))
