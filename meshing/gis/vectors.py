"""Vector files: footprints, outlines, lines and points."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import NDArray

from ..crs import Bounds, parse_crs, reproject
from ..errors import MeshingError
from ..geometry import Geometries, lines_in
from . import osm
from .layers import LayerKind, find_layer

if TYPE_CHECKING:
    from pyproj import CRS


@dataclass(frozen=True)
class Features:
    """The features of one layer. A geometry that cannot be read is None."""

    geometries: Geometries
    attributes: dict[str, NDArray[Any]]
    crs: CRS | None
    ids: NDArray[np.int64] | None = None  # in the file
    types: dict[str, str] = field(default_factory=dict)  # of the attributes there; integers with nulls read as floats

    @property
    def bounds(self) -> Bounds:
        """NaN if there is no geometry."""
        xmin, ymin, xmax, ymax = shapely.total_bounds(self.geometries if len(self.geometries) else None).tolist()
        return xmin, ymin, xmax, ymax

    def to_crs(self, crs: Any) -> Features:
        """The same features in another coordinate system. Those with no system are taken to be in it."""
        target = parse_crs(crs)
        moved = _finite(shapely.transform(self.geometries, lambda xy: reproject(xy, self.crs, target)))
        return replace(self, geometries=moved, crs=target or self.crs)


def read_features(
    path: str | PathLike[str],
    *,
    layer: str | None = None,
    where: str | None = None,
    kind: LayerKind | None = None,
    warn: Callable[[str], None] | None = None,
) -> Features:
    """Read one layer of any vector file that GDAL opens, or of a zip of them. `where` is an SQL condition.

    Of several layers, the one that is plainly of the `kind` "buildings", "walls" or "outline" is taken, and `warn`
    is told. From raw OpenStreetMap data, the first two kinds are picked by their tags.
    """
    import pyogrio

    path = Path(path)
    if not path.exists():
        raise MeshingError(f"{path}: no such file")
    try:
        # GDAL warns of each feature that it mends or cannot read. Those are counted as repairs instead.
        with warnings.catch_warnings(action="ignore"):
            if layer is None and kind in ("buildings", "walls") and osm.is_osm(path):
                return _from_osm(str(path), kind, where)
            source, note = find_layer(path, layer, kind)
            features = _read(source.address, source.layer, where)
    except MeshingError:
        raise
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, ValueError) as error:
        raise MeshingError(f"{path}: cannot be read as a vector file: {error}") from error
    if warn and note:
        warn(note)
    return features


def _read(address: str, layer: str | None, where: str | None) -> Features:
    import pyogrio

    meta, ids, wkb, columns = pyogrio.raw.read(address, layer=layer, where=where, force_2d=True, return_fids=True)
    if wkb is None:
        raise MeshingError(f"{address}: holds a table, but no geometry")
    geometries, crs = _finite(shapely.from_wkb(wkb, on_invalid="fix")), parse_crs(meta["crs"])
    if crs and crs.is_geographic and not _may_be_degrees(geometries):
        crs = None
    if meta["encoding"].upper() != "UTF-8":
        columns = list(map(_recoded, columns))
    attributes, types = (dict(zip(meta["fields"], each, strict=True)) for each in (columns, meta["dtypes"]))
    return Features(geometries, attributes, crs, ids, types)


def _from_osm(address: str, kind: LayerKind | None, where: str | None) -> Features:
    if kind == "buildings":
        layer, tags = osm.BUILDINGS
        return _read(address, layer, f"({tags}) AND ({where})" if where else tags)
    found = [_read(address, layer, where or tags) for layer, tags in (osm.WALLS, osm.WALLED_AREAS)]
    walls = lines_in(np.concatenate([features.geometries for features in found]))
    gates = shapely.union_all(shapely.buffer(_read(address, *osm.GATES).geometries, osm.GATE_WIDTH / 2))
    return Features(shapely.difference(walls, gates), {}, found[0].crs)


def _finite(geometries: Geometries) -> Geometries:
    """With None for each that has a NaN or an infinity."""
    points, owner = shapely.get_coordinates(geometries, return_index=True)
    geometries[owner[~np.isfinite(points).all(axis=1)]] = None
    return geometries


def _may_be_degrees(geometries: Geometries) -> bool:
    """GeoJSON with no "crs" member claims to be, whatever its coordinates are. No house or wall spans a degree."""
    bounds = shapely.bounds(geometries[~shapely.is_missing(geometries) & ~shapely.is_empty(geometries)])
    sizes = (bounds[:, 2:] - bounds[:, :2]).max(axis=1)
    return not len(bounds) or bool((np.median(np.abs(bounds), axis=0) <= [360, 90] * 2).all() and np.median(sizes) < 1)


def _recoded(values: NDArray[Any]) -> NDArray[Any]:
    """A shapefile that names no encoding is read as Latin-1. Text that is valid UTF-8 as well is surely that."""
    if values.dtype.kind != "O":
        return values
    try:
        return np.array([v.encode("latin-1").decode() if isinstance(v, str) else v for v in values], dtype=object)
    except UnicodeError:
        return values
