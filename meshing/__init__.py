"""From GIS files to a triangle mesh of the open ground that conforms to a coarse partition."""

from .district import SyntheticDistrict
from .domain import Domain, perforate
from .errors import MeshingError
from .gis.crs import metric_crs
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
    "metric_crs",
    "perforate",
    "read_features",
    "read_raster",
    "triangulate",
]
