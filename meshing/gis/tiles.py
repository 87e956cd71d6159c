"""A folder of raster tiles as one virtual raster, of which GDAL opens only the tiles that are read."""

from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from ..errors import MeshingError

_SUFFIXES = {".tif", ".tiff", ".asc", ".img", ".bil", ".flt", ".hgt"}


def mosaic(folder: Path, open_tile: Callable[[Path], Any]) -> str | None:
    """Describe a folder's tiles as the text of a VRT file, with the finest tile's cell size. None if it has no tiles.

    `open_tile` opens one tile with rasterio, as a context manager.
    """
    paths = sorted(path for path in folder.rglob("[!.]*") if path.suffix.lower() in _SUFFIXES)
    if not paths:
        return None
    band, cells = Element("VRTRasterBand", dataType="Float64", band="1"), []
    boxes: list[Any] = []
    SubElement(band, "NoDataValue").text = "nan"
    for path in paths:
        with open_tile(path) as tile:
            if not boxes:
                crs, unit = tile.crs, tile.units[0]
            if tile.transform.b or tile.transform.d or tile.transform.e > 0:
                raise MeshingError(f"{path}: a tile must have north up; merge the folder with gdalwarp")
            if (tile.crs, tile.units[0]) != (crs, unit):
                raise MeshingError(f"{path}: is in another coordinate system or unit than {paths[0].name}")
            boxes.append(tile.bounds)
            cells.append(tile.res)
            band.append(_source(path, tile))

    (west, south), (east, north), (dx, dy) = np.min(boxes, 0)[:2], np.max(boxes, 0)[2:], np.min(cells, 0)
    for source, box in zip(band.iter("ComplexSource"), boxes, strict=True):
        place = (box.left - west) / dx, (north - box.top) / dy, (box.right - box.left) / dx, (box.top - box.bottom) / dy
        _rectangle(source, "DstRect", np.round(place, 4))
    SubElement(band, "UnitType").text = unit
    whole = Element(
        "VRTDataset", rasterXSize=str(round((east - west) / dx)), rasterYSize=str(round((north - south) / dy))
    )
    if crs:
        SubElement(whole, "SRS").text = crs.to_wkt()
    SubElement(whole, "GeoTransform").text = f"{west}, {dx}, 0, {north}, 0, {-dy}"
    whole.append(band)
    return tostring(whole, encoding="unicode")


def _source(path: Path, tile: Any) -> Element:
    """Make the VRT element that reads one whole tile, with the tile's own no-data value, scale and offset."""
    source = Element("ComplexSource")
    values = {
        "SourceFilename": path.resolve(),
        "SourceBand": 1,
        "NODATA": -9999 if tile.nodata is None else tile.nodata,
    }
    for name, value in (values | {"ScaleOffset": tile.offsets[0], "ScaleRatio": tile.scales[0]}).items():
        SubElement(source, name).text = str(value)
    _rectangle(source, "SrcRect", (0, 0, tile.width, tile.height))
    return source


def _rectangle(source: Element, name: str, values: Any) -> None:
    SubElement(source, name, dict(zip(("xOff", "yOff", "xSize", "ySize"), map(str, values), strict=True)))
