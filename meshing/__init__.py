"""From GIS files to a triangle mesh of the open ground that conforms to a coarse partition."""

from . import crs, geometry, gis, sizing
from .crs import metric_crs
from .district import SyntheticDistrict
from .domain import Domain, perforate
from .engines.worker import start_mesher
from .errors import MeshingError
from .gis.raster import Raster, read_raster
from .gis.vectors import Features, read_features
from .mesh import Mesh
from .triangulation import triangulate

__all__ = [
    "Domain",
    "Features",
    "Mesh",
    "MeshingError",
    "Raster",
    "SyntheticDistrict",
    "crs",
    "geometry",
    "gis",
    "metric_crs",
    "perforate",
    "read_features",
    "read_raster",
    "sizing",
    "start_mesher",
    "triangulate",
]
