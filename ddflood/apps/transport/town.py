"""The box of a transport scenario with its buildings, and the placing of sources and gauges in it."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from meshing.geometry import Geometries, lines_in, polygons_in
from preconditioners.compiled import Mask, Vector

from ...core.errors import InputError
from ...core.inputs import InputLog
from ...scenario import common
from ...scenario.keys import error_context
from ...scenario.site import Site
from ...scenario.unused_shapes import warn_of_unused_shapes
from ...transport import Buildings
from ...transport.geometry import strictly_inside
from ...transport.geometry.heights import heights_of
from ...transport.model import wind_components
from . import schema

_STOREYS = 3, 9  # a synthetic house has from 3 to 8 storeys, of 3 m each
_CLOSED = 0.25  # the fraction of the domain that solid buildings may close off with no warning
_BRIDGED = 0.25  # the fraction of the walls' length that may face an unresolved street with no warning


@dataclass(frozen=True)
class Town:
    """The box in which a pollutant is followed, and the buildings in it.

    Attributes
    ----------
    site : Site
        The outline and the coordinate system. The ground is flat.
    buildings : Buildings
        The footprints and their heights.
    ends : ndarray of shape (2, 2) or (3, 2)
        The lower and the upper end of each axis, in m.
    solid : bool
        Whether buildings are obstacles. If not, the canopy model is used.
    windward : list of int
        The sides by which the wind enters, as indices into `SIDES`.
    """

    site: Site
    buildings: Buildings
    ends: Vector
    solid: bool
    windward: list[int]

    @classmethod
    def of(cls, scenario: schema.Scenario, log: InputLog) -> "Town":
        """Read or generate the buildings of a scenario."""
        given, warn = scenario.domain, log.warn
        plan = common.Domain.model_construct(
            bounds=given.bounds, buildings=given.buildings, synthetic=given.synthetic, walls=False
        )
        site = Site.of(plan, scenario.crs, common.Limits(nodes=scenario.limits.nodes), log)
        site = replace(site, terrain=0.0)
        near = shapely.intersects(site.outline, shapely.envelope(site.buildings.geometries))
        with error_context("domain.building_height"):
            heights = _heights(given, site, near) if given.height and near.any() else np.inf
        if given.height and np.isfinite(heights).all() and np.max(heights) >= given.height:
            warn(f"buildings reach {np.max(heights):g} m, so the domain's top at {given.height:g} m cuts them")
        ends = np.reshape(site.outline.bounds, (2, 2)).T.tolist() + [[0, given.height]] * bool(given.height)
        buildings, wind = Buildings(site.buildings.geometries[near], heights), scenario.wind
        windward = [
            side for side in range(4) if wind.speed * wind_components(wind.direction)[side // 2] * (side % 2 - 0.5) < 0
        ]
        if given.solid and not given.height:
            closed = _courtyards(site.outline, buildings, windward)
            buildings = Buildings([*buildings.footprints, *closed])
            if (area := shapely.area(closed).sum()) > _CLOSED * site.outline.area:
                warn(f"buildings close {area:,.0f} m² off from the wind, which counts as built; widen domain.bounds")
        return cls(site, buildings, np.array(ends, dtype=float), given.solid, windward)

    def at_height(self, plan: Vector, height: float) -> Vector:
        """Give points of shape (n, 2) a height in m as their third coordinate. In plan, they keep only their two."""
        if len(self.ends) == 3 and height > self.ends[2, 1]:
            raise InputError(f"a height of {height:g} m is above the domain's, {self.ends[2, 1]:g} m")
        return np.column_stack([plan, np.full(len(plan), height)])[:, : len(self.ends)]

    def check_streets(self, spacing: float) -> None:
        """Warn if many streets are narrower than the `spacing` of the grid, in m.

        The canopy model mixes every cell that holds part of a building, so it does not see such a street.
        """
        if self.solid or not len(self.buildings.footprints):
            return
        blocks = shapely.union_all(self.buildings.footprints).buffer(0.25, join_style="mitre")
        joined = blocks.buffer(spacing / 2, join_style="mitre").buffer(-spacing / 2, join_style="mitre")
        if (share := 1 - joined.length / blocks.length) > _BRIDGED:
            self.site.log.warn(
                f"{share:.0%} of the walls face a street narrower than a cell of {spacing:.3g} m, so a pollutant "
                "spreads from block to block, even upwind; lower mesh.cell_size, or make the domain smaller"
            )

    def usable(self, points: Vector, what: str) -> Mask:
        """Select the points that are in the box and outdoors. `what` names them in messages.

        If all are indoors, the canopy model accepts them with a warning. Otherwise, having none is an `InputError`.
        """
        if not (within := ((points >= self.ends[:, 0]) & (points <= self.ends[:, 1])).all(axis=1)).any():
            raise InputError(f"{what} lies outside the domain {np.round(self.site.outline.bounds, 2).tolist()}")
        if (outdoors := within & ~strictly_inside(self.buildings, points.T)).any():
            return outdoors
        if self.solid:
            remedy = " or a closed courtyard; move it" if len(self.ends) == 2 else "; move it, or raise its height"
            raise InputError(f"{what} lies inside a building{remedy}")
        self.site.log.warn(f"{what} lies inside a building, all through which the canopy model mixes the air")
        return np.asarray(within)

    def release_points(self, shapes: Geometries, spacing: float) -> tuple[Vector, Vector]:
        """Return points in plan that stand for a source's shapes, about `spacing` m apart, and their relative weights.

        The points cover the polygons; or if there are none, they follow the lines; or else they are the given points.
        """
        if not self.site.outline.covers(whole := shapely.union_all(shapes)) and self.site.outline.intersects(whole):
            self.site.log.warn("a source reaches beyond the domain, and its whole rate is released in the part inside")
        warn_of_unused_shapes(shapes, None, "a source", self.site.log.warn)
        if len(areas := polygons_in(shapes)):
            area = shapely.union_all(areas).intersection(self.site.outline)
            step, (west, south, east, north) = min(spacing, np.sqrt(area.area) / 4), area.bounds
            if area.area and (east - west) * (north - south) < 4e6 * step**2:
                x, y = np.meshgrid(np.arange(west + step / 2, east, step), np.arange(south + step / 2, north, step))
                if (inside := shapely.contains_xy(area, x, y)).any():
                    return np.column_stack([x[inside], y[inside]]), np.ones(inside.sum())
            return shapely.get_coordinates(shapely.point_on_surface(areas)), shapely.area(areas)
        if len(lines := lines_in(shapes)):
            points, line = shapely.get_coordinates(shapely.segmentize(lines, spacing), return_index=True)
            same = np.diff(line) == 0
            return ((points[1:] + points[:-1]) / 2)[same], np.hypot(*np.diff(points, axis=0)[same].T)
        return (points := shapely.get_coordinates(shapes)), np.ones(len(points))


def _courtyards(box: shapely.Geometry, buildings: Buildings, windward: list[int]) -> Geometries:
    """Return the open ground that buildings cut off from the windward sides; or with no wind, from every side."""
    west, south, east, north = box.bounds
    corners = np.array([(west, south), (west, north), (east, south), (east, north)])
    sides = shapely.linestrings(corners[[[0, 1], [2, 3], [0, 2], [1, 3]]])
    inlets = shapely.union_all(sides[windward] if windward else sides)
    parts = polygons_in(box.difference(shapely.union_all(buildings.footprints)))
    if (closed := ~shapely.intersects(parts, inlets)).all():
        raise InputError("domain.solid: buildings close every side by which the wind could enter; widen domain.bounds")
    return parts[closed]


def _heights(domain: schema.Domain, site: Site, near: Mask) -> Vector:
    """Return the height in m of each building that `near` selects."""
    if isinstance(given := domain.building_height, float):
        return np.full(near.sum(), given)
    if not (given or domain.buildings):
        assert domain.synthetic
        return 3.0 * np.random.default_rng(domain.synthetic.seed).integers(*_STOREYS, len(near))[near].astype(float)
    try:
        heights = heights_of(site.buildings, given)[near]
    except ValueError as error:
        raise InputError(str(error)) from error
    name = given or "height"
    if (missing := np.isnan(heights)).all():
        raise InputError(f'no building has a height in "{name}"; give metres, or another attribute')
    if missing.any():
        site.log.warn(f'{missing.sum():,} buildings have no "{name}", and get the median, {np.nanmedian(heights):g} m')
    return np.where(missing, np.nanmedian(heights), heights)
