"""The place: its coordinate system, outline, footprints and terrain."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import NDArray

import meshing
from meshing.crs import Bounds, parse_crs, reproject, reproject_bounds
from meshing.geometry import Geometries, lines_in, parts_in, polygons_in

from ..core.errors import InputError
from . import common, limits
from . import layers as site_layers
from .keys import error_context
from .values import Layer, Terrain, Where

if TYPE_CHECKING:
    from pyproj import CRS

_NONE = np.empty(0, dtype=object)


@dataclass(frozen=True)
class Site:
    crs: CRS | None
    outline: shapely.Geometry
    buildings: meshing.Features
    walls: Geometries  # as lines, or as polygons that are all wall
    terrain: meshing.Raster | meshing.SyntheticDistrict | float
    town: meshing.SyntheticDistrict | None
    warn: Callable[[str], None]

    @classmethod
    def of(cls, domain: common.Domain, named: str | None, most: common.Limits, warn: Callable[[str], None]) -> Site:
        """`named` is the coordinate system, if the scenario gives one."""
        read, synthetic = site_layers.read_layers(domain, warn), domain.synthetic
        with error_context("domain.terrain"):
            raster = site_layers.read_terrain(domain.terrain, warn) if isinstance(domain.terrain, Terrain) else None
        files: dict[str, site_layers.GisData] = {**({"terrain": raster} if raster else {}), **read}
        with error_context("crs"):
            crs = _system(named, list(files.values()), domain.bounds)
        layers = {key: features.to_crs(crs) for key, features in read.items()}
        if synthetic:  # its corners alone are a node to some 30 m²
            limits.check(most, "nodes", np.prod(synthetic.size) / 30, "domain.synthetic", "make it smaller")
        town = meshing.SyntheticDistrict(synthetic.size, synthetic.seed) if synthetic else None

        outline = _outline(domain, layers, raster, town, crs)
        for key, source in files.items():
            if given := getattr(domain, key):
                with error_context(f"domain.{key}"):
                    site_layers.check_placed(given.file, source, crs, outline, warn)
        if raster:
            cells = raster.count_cells(outline.bounds, crs)
            limits.check(most, "raster_cells", cells, "domain.terrain", "give smaller domain.bounds")
        buildings = layers.get("buildings") or meshing.Features(town.buildings if town else _NONE, {}, crs)
        walls = layers["walls"].geometries if "walls" in layers else _NONE
        flat = domain.terrain if isinstance(domain.terrain, float) else None
        return cls(crs, outline, buildings, walls, raster or (town or 0.0 if flat is None else flat), town, warn)

    def elevation(self, points: NDArray[np.float64], strict: bool = True, sizes: Any = None) -> NDArray[np.float64]:
        """The ground level. Where a raster has no data: an error, or NaN if not `strict`.

        With the `sizes` of the nodes that they are, a fine raster is averaged, and gaps that were filled are told.
        """
        if isinstance(self.terrain, meshing.Raster):
            with error_context("domain.terrain"):
                if sizes is None:
                    return self.terrain.sample(points, self.crs, strict=strict)
                return self.terrain.sample(points, self.crs, sizes=sizes, warn=self.warn)
        if isinstance(self.terrain, meshing.SyntheticDistrict):
            return self.terrain.elevation(points)
        return np.full(len(points), self.terrain)

    def sampled(self, raster: Path, points: NDArray[np.float64]) -> NDArray[np.float64]:
        return meshing.read_raster(raster).sample(points, self.crs)

    def features(self, layer: Layer) -> meshing.Features:
        """In the site's coordinates."""
        features = site_layers.read_layer(layer, self.warn)
        site_layers.check_placed(layer.file, features, self.crs, self.outline, self.warn)
        return features.to_crs(self.crs)

    def shapes(self, where: Where) -> Geometries:
        """Points, lines and polygons. A list is a point, a line from two points, or else a polygon."""
        if isinstance(where, Layer):
            shapes = self.features(where).geometries
        elif isinstance(where, list):
            shapes = [shapely.Point, shapely.LineString, shapely.Polygon][min(len(where), 3) - 1](where)
        elif where == "all":
            shapes = self.outline
        else:
            raise InputError(f'where = "{where}" is only for a boundary; give points, a vector file or "all"')
        return parts_in(shapely.make_valid(shapes))

    def areas(self, where: Where) -> Geometries:
        if not len(polygons := polygons_in(self.shapes(where))):
            raise InputError("where: is no area; give three or more points, or a file of polygons")
        return polygons

    def lines(self, where: Where) -> Geometries:
        """A list is one line. A polygon stands for its rim."""
        lines = lines_in(shapely.LineString(where) if isinstance(where, list) and where[1:] else self.shapes(where))
        if not len(lines):
            raise InputError("where: is no line; give two or more points, or a file of lines")
        if not shapely.intersects(self.outline, lines).any():
            raise InputError(f"where: lies outside the domain {np.round(self.outline.bounds, 2).tolist()}")
        return lines


def _system(named: str | None, files: list[site_layers.GisData], bounds: Bounds | None) -> CRS | None:
    """The one named; or the first of the files' that is in true metres; or else the UTM zone."""
    placed = [source for source in files if source.crs and np.isfinite(source.bounds).all()]
    if named is None:
        metric = [meshing.metric_crs(source.crs, source.bounds) for source in placed]
        kept = [system for system, source in zip(metric, placed, strict=True) if system == source.crs]
        return next(iter(kept + metric), None)
    crs = parse_crs(named)
    bounds = bounds or next((reproject_bounds(source.bounds, source.crs, crs) for source in placed), None)
    if crs and bounds and (better := meshing.metric_crs(crs, bounds)) != crs:
        code = better and better.to_string()
        raise InputError(f"{crs.name} is not in true metres here; use {code}, for the scenario's coordinates too")
    return crs


def _outline(
    domain: common.Domain,
    layers: dict[str, meshing.Features],
    raster: meshing.Raster | None,
    town: meshing.SyntheticDistrict | None,
    crs: CRS | None,
) -> shapely.Geometry:
    if "outline" in layers:
        return shapely.union_all(polygons_in(shapely.make_valid(layers["outline"].geometries)))
    if domain.bounds:
        return shapely.box(*domain.bounds)
    if town:
        return town.outline
    if raster:
        return _extent(raster, crs)
    if not np.isfinite(layers["buildings"].bounds).all():
        raise InputError("domain.buildings: has no features, so the domain has no extent; give domain.bounds")
    return shapely.box(*layers["buildings"].bounds)


def _extent(raster: meshing.Raster, crs: CRS | None) -> shapely.Geometry:
    """In another system, a raster is turned and slightly bent."""
    if raster.crs is None or raster.crs == crs:
        return raster.outline
    sides = raster.outline.segmentize(raster.outline.length / 32)
    return shapely.transform(sides, lambda xy: reproject(xy, raster.crs, crs)).simplify(0.05)
