"""Vector files: footprints, outlines, lines and points."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import NDArray

from ..errors import MeshingError
from ..rings import Geometries
from . import crs as systems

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
    def bounds(self) -> systems.Bounds:
        """NaN if there is no geometry."""
        xmin, ymin, xmax, ymax = shapely.total_bounds(self.geometries if len(self.geometries) else None).tolist()
        return xmin, ymin, xmax, ymax

    def to_crs(self, crs: Any) -> Features:
        """The same features in another coordinate system. Those with no system are taken to be in it."""
        target = systems.parse(crs)
        moved = shapely.transform(self.geometries, lambda xy: systems.reproject(xy, self.crs, target))
        return replace(self, geometries=moved, crs=target or self.crs)


def read_features(path: str | PathLike[str], *, layer: str | None = None, where: str | None = None) -> Features:
    """Read one layer of any vector file that GDAL opens. `where` is an SQL condition on its attributes."""
    import pyogrio

    path = Path(path)
    if not path.exists():
        raise MeshingError(f"{path}: no such file")
    try:
        names = [name for name, kind in pyogrio.list_layers(path) if kind] if _may_have_layers(path) else []
        if names and layer not in names and (layer or len(names) > 1):
            raise MeshingError(f"{path}: name one of its layers: {', '.join(names)}")
        meta, ids, wkb, columns = pyogrio.raw.read(path, layer=layer, where=where, force_2d=True, return_fids=True)
    except MeshingError:
        raise
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, ValueError) as error:
        raise MeshingError(f"{path}: cannot be read as a vector file: {error}") from error
    if wkb is None:
        raise MeshingError(f"{path}: holds a table, but no geometry")
    geometries = shapely.from_wkb(wkb, on_invalid="fix")
    crs = systems.parse(meta["crs"])
    # GeoJSON with no "crs" member claims to be in degrees, whatever its coordinates are.
    if crs and crs.is_geographic and (np.abs(shapely.get_coordinates(geometries)) > [360, 90]).any():
        crs = None
    attributes, types = (dict(zip(meta["fields"], each, strict=True)) for each in (columns, meta["dtypes"]))
    return Features(geometries, attributes, crs, ids, types)


def _may_have_layers(path: Path) -> bool:
    """Listing the layers of GeoJSON, which has one, would parse the whole file a second time."""
    return path.suffix.lower() not in {".geojson", ".json"}
