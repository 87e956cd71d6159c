"""Readers of GIS files. GDAL and PROJ are slow to import, so they are loaded on first use."""

from .layers import LayerKind
from .osm import is_on_the_ground, is_osm
from .raster import Samples

__all__ = ["LayerKind", "Samples", "is_on_the_ground", "is_osm"]
