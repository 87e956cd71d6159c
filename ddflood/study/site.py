"""The place: its coordinate system, outline, footprints and terrain."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import shapely
from numpy.typing import NDArray

import meshing
from meshing.gis import crs as systems

from ..errors import InputError
from ..scenario import schema
from .keys import blame

if TYPE_CHECKING:
    from pyproj import CRS

_WALL_THICKNESS = 0.3  # m, for walls that are given as lines


@dataclass(frozen=True)
class Site:
    crs: CRS | None
    outline: shapely.Geometry
    footprints: NDArray[np.object_]
    terrain: meshing.Raster | meshing.SyntheticDistrict | float

    @classmethod
    def of(cls, scenario: schema.Scenario) -> Site:
        domain = scenario.domain
        layers = {
            key: _read(key, getattr(domain, key)) for key in ("buildings", "outline", "walls") if getattr(domain, key)
        }
        with blame("domain.terrain"):
            raster = meshing.read_raster(domain.terrain) if isinstance(domain.terrain, Path) else None
        with blame("crs"):
            crs = _system(scenario.crs, [*([raster] if raster else []), *layers.values()], domain.bounds)
        layers = {key: features.to_crs(crs) for key, features in layers.items()}
        town = domain.synthetic and meshing.SyntheticDistrict(domain.synthetic.size, domain.synthetic.seed)

        if "outline" in layers:
            outline = shapely.union_all(shapely.make_valid(layers["outline"].geometries))
        elif town and not domain.bounds:
            outline = town.outline
        elif raster and not domain.bounds:
            outline = _extent(raster, crs)
        else:
            if not (domain.bounds or len(layers["buildings"].geometries)):
                raise InputError("domain.buildings: has no features, so the domain has no extent; give domain.bounds")
            outline = shapely.box(*(domain.bounds or layers["buildings"].bounds))

        footprints = [np.empty(0, dtype=object)]
        if town and domain.synthetic:
            footprints.append(town.footprints if domain.synthetic.walls else town.buildings)
        for key in layers.keys() & {"buildings", "walls"}:
            _check_overlap(key, layers[key], outline)
        if "buildings" in layers:
            footprints.append(layers["buildings"].geometries)
        if "walls" in layers:
            walls = layers["walls"].geometries
            footprints.append(shapely.buffer(walls, _WALL_THICKNESS / 2, cap_style="square", join_style="mitre"))
        flat = domain.terrain if isinstance(domain.terrain, float) else None
        return cls(crs, outline, np.concatenate(footprints), raster or (town or 0.0 if flat is None else flat))

    def elevation(self, points: NDArray[np.float64], strict: bool = True) -> NDArray[np.float64]:
        """The ground level. Where a raster has no data: an error, or NaN if not `strict`."""
        if isinstance(self.terrain, meshing.Raster):
            with blame("domain.terrain"):
                return self.terrain.sample(points, self.crs, strict=strict)
        if isinstance(self.terrain, meshing.SyntheticDistrict):
            return self.terrain.elevation(points)
        return np.full(len(points), self.terrain)

    def geometries(self, path: Path) -> NDArray[np.object_]:
        """Those of a vector file, in the site's coordinates."""
        geometries = meshing.read_features(path).to_crs(self.crs).geometries
        return geometries[~shapely.is_missing(geometries)]


def _read(key: str, layer: schema.Layer) -> meshing.Features:
    with blame(f"domain.{key}"):
        features = meshing.read_features(layer.file, layer=layer.layer, where=layer.where)
        least, kind = (1, "lines") if key == "walls" else (2, "polygons")
        usable = shapely.get_dimensions(features.geometries) >= least
        if (len(usable) or key == "outline") and not usable.any():
            raise InputError(f"{layer.file}: has no {kind}")
    return features


def _system(
    named: str | None, sources: list[meshing.Raster | meshing.Features], bounds: systems.Bounds | None
) -> CRS | None:
    """The one named; or the first of the sources' that is in true metres; or else the UTM zone."""
    placed = [source for source in sources if source.crs and np.isfinite(source.bounds).all()]
    if named is None:
        metric = [meshing.metric_crs(source.crs, source.bounds) for source in placed]
        kept = [system for system, source in zip(metric, placed, strict=True) if system == source.crs]
        return next(iter(kept + metric), None)
    crs = systems.parse(named)
    bounds = bounds or next((systems.reproject_bounds(source.bounds, source.crs, crs) for source in placed), None)
    if crs and bounds and (better := meshing.metric_crs(crs, bounds)) != crs:
        code = better and better.to_string()
        raise InputError(f"{crs.name} is not in true metres here; use {code}, for the scenario's coordinates too")
    return crs


def _extent(raster: meshing.Raster, crs: CRS | None) -> shapely.Geometry:
    """In another system, a raster is turned and slightly bent."""
    if raster.crs is None or raster.crs == crs:
        return raster.outline
    sides = raster.outline.segmentize(raster.outline.length / 32)
    return shapely.transform(sides, lambda xy: systems.reproject(xy, raster.crs, crs)).simplify(0.05)


def _check_overlap(key: str, features: meshing.Features, outline: shapely.Geometry) -> None:
    if np.isfinite(features.bounds).all() and not shapely.box(*features.bounds).envelope.intersects(outline):
        theirs, ours = (np.round(bounds, 2).tolist() for bounds in (features.bounds, outline.bounds))
        raise InputError(
            f"domain.{key}: they span {theirs}, away from the domain {ours}. Check the domain's place, and each "
            "file's coordinate system; GeoJSON that names none is in degrees"
        )
