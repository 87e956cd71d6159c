"""Data from IGN's Géoplateforme: the buildings of BD TOPO by WFS 2.0, and the terrain of RGE ALTI by WMS 1.3."""

import json
import math
import warnings
from functools import partial
from itertools import product

import numpy as np
import rasterio
import shapely
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter
from shapely.geometry import shape

from ...core.errors import SimulationError
from .area import DEGREES, Area
from .client import Client, Query
from .endpoints import without_secrets
from .features import Feature
from .terrain import MARGIN, Terrain

LAMBERT = "EPSG:2154"

_FRANCE = shapely.box(-5.2, 41.3, 9.6, 51.1)  # the mainland and Corsica, with much of their neighbours
_PAGE = 5000  # features: the most that the service returns at once
_TILE = 1000  # the side of a tile, in m and in pixels; tiles lie on a fixed grid, so boxes share cached ones
# This layer is stored in Lambert-93. The better-known ELEVATION.ELEVATIONGRIDCOVERAGE.HIGHRES is resampled from a
# coarser grid in degrees.
_HEIGHTS = "RGEALTI-MNT_PYR-ZIP_FXX_LAMB93_WMS"
_LOWEST = -100  # m: a lower value is the no-data value, −99999, or is interpolated from it
_SMEAR = 2  # cells dropped around a gap, where a small share of −99999 could look like a real height


def credit(product: str, url: str) -> str:
    """Return the attribution that the licence of an IGN product requires."""
    return f"{product}®, © IGN, under the Licence Ouverte 2.0 (Etalab), from {without_secrets(url)}"


def near_france(area: Area) -> bool:
    """Tell, without a request, whether the area meets the bounding box of metropolitan France."""
    return _FRANCE.intersects(shapely.box(*area.bounds_in(DEGREES)))


def french_share(client: Client, url: str, area: Area) -> float:
    """Return the fraction of the area that lies in communes of metropolitan France."""
    if not near_france(area):
        return 0.0
    area = area.snap_to_metres(LAMBERT)
    communes = [shapely.make_valid(commune.shape) for commune in _layer(client, url, "BDTOPO_V3:commune", area)]
    return shapely.union_all(communes).intersection(area.polygon).area / area.polygon.area


def buildings(client: Client, url: str, area: Area) -> list[Feature]:
    """Download the buildings of BD TOPO in an area, which must be in Lambert-93."""
    return _layer(client, url, "BDTOPO_V3:batiment", area)


def terrain(client: Client, url: str, area: Area) -> Terrain:
    """Download RGE ALTI on an area in Lambert-93 and a margin, as 1 m cells with their edges on whole metres."""
    west, south, east, north = (int(bound) for bound in np.add(area.bounds, [-MARGIN, -MARGIN, MARGIN, MARGIN]))
    xs = range(west // _TILE * _TILE, east, _TILE)
    ys = range(math.ceil(north / _TILE) * _TILE, south, -_TILE)
    mosaic = np.empty((len(ys), _TILE, len(xs), _TILE), np.float32)
    for done, ((row, y), (column, x)) in enumerate(product(enumerate(ys), enumerate(xs)), start=1):
        query = {"SERVICE": "WMS", "VERSION": "1.3.0", "REQUEST": "GetMap", "LAYERS": _HEIGHTS, "STYLES": ""}
        query |= {"FORMAT": "image/geotiff", "CRS": LAMBERT, "BBOX": f"{x},{y - _TILE},{x + _TILE},{y}"}
        mosaic[row, :, column] = client.request(
            url, {**query, "WIDTH": _TILE, "HEIGHT": _TILE}, partial(_parse_tile, x, y)
        )
        client.say(f"Terrain: tile {done} of {len(xs) * len(ys)}")
    heights = mosaic.reshape(len(ys) * _TILE, -1)[ys[0] - north : ys[0] - south, west - xs[0] : east - xs[0]]
    heights[maximum_filter(~(heights > _LOWEST), 2 * _SMEAR + 1)] = np.nan
    return Terrain(heights, rasterio.Affine(1, 0, west, 0, -1, north), area.crs)


def _parse_tile(west: int, north: int, body: bytes) -> NDArray[np.float32]:
    """Read the heights from a GeoTIFF reply. Raise ValueError if it is not the tile that was requested."""
    try:
        with (
            warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
            rasterio.MemoryFile(body or b" ") as memory,
            memory.open(driver="GTiff") as file,
        ):
            if file.count != 1 or not file.dtypes[0].startswith("float"):
                raise ValueError("the tile is a picture, not heights")
            asked = (west, north - _TILE, west + _TILE, north)
            if file.shape != (_TILE, _TILE) or not np.allclose(file.bounds, asked, rtol=0, atol=0.51):
                raise ValueError(f"the tile has {file.shape} cells on {tuple(file.bounds)}, not 1 m cells on {asked}")
            return file.read(1, masked=True, out_dtype="float32").filled(np.nan)
    except rasterio.errors.RasterioError as error:
        raise ValueError("the tile is not a whole GeoTIFF") from error


def _layer(client: Client, url: str, name: str, area: Area) -> list[Feature]:
    """Download all features of a WFS layer in an area.

    If the pages are inconsistent, as when the data changed between two requests, all are downloaded once more.
    """
    system = "urn:ogc:def:crs:EPSG::2154"  # easting first, unlike degrees
    query = {"SERVICE": "WFS", "VERSION": "2.0.0", "REQUEST": "GetFeature", "TYPENAMES": name, "SRSNAME": system}
    query |= {"BBOX": ",".join(map(str, (*area.bounds, system))), "OUTPUTFORMAT": "application/json"}
    for _ in range(2):
        if (features := _all_pages(client, url, query)) is not None:
            return [feature for feature in features if not feature.shape.is_empty]
    raise SimulationError(
        f"{without_secrets(url)}: the pages of {name} do not fit together, so features would be missed or doubled. "
        "Try again later, or name a service that honours SORTBY and STARTINDEX with --wfs"
    )


def _all_pages(client: Client, url: str, query: Query) -> list[Feature] | None:
    """Download a query page by page. If the pages are inconsistent, drop them from the cache and return None.

    Each page starts with the last feature of the one before, which shows that none was skipped between them.
    """
    found: dict[str, Feature] = {}
    asked, totals = [], set()
    while True:
        overlap = list(found)[-1:]
        asked.append({**query, "SORTBY": "cleabs", "COUNT": _PAGE, "STARTINDEX": len(found) - len(overlap)})
        page, total = client.request(url, asked[-1], _parse_page)
        totals.add(total)
        keys, before = [feature.attributes["cleabs"] for feature in page], len(found)
        found.update(zip(keys, page, strict=True))
        new = len(found) - before
        if keys[: len(overlap)] != overlap or new != len(page) - len(overlap) or len(totals) > 1:
            break
        if len(found) == total or (total is None and not new):
            return list(found.values())
        if not new:
            break
        client.say(f"{query['TYPENAMES']}: {len(found):,} features so far")
    for page_query in asked:
        client.forget(url, page_query)
    return None


def _parse_page(body: bytes) -> tuple[list[Feature], int | None]:
    """Return the features of a page, and the total on all pages; or None if the service gives that as "unknown"."""
    reply = json.loads(body)
    features = [
        Feature(
            shapely.force_2d(shape(item["geometry"])) if item["geometry"] else shapely.Polygon(), item["properties"]
        )
        for item in reply["features"]
    ]
    if not all(feature.attributes.get("cleabs") for feature in features):
        raise ValueError("a feature has no cleabs, the key of BD TOPO")
    if any(abs(feature.shape.bounds[1]) <= 180 for feature in features):
        raise ValueError(f"the features are in degrees, not in {LAMBERT}")
    return features, total if isinstance(total := reply.get("numberMatched"), int) else None
