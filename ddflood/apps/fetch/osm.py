"""OpenStreetMap's buildings, through the Overpass API."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from meshing.crs import parse_crs, reproject
from meshing.gis import is_on_the_ground

from .area import DEGREES, Area
from .client import Client, PermanentFailure
from .endpoints import without_secrets
from .features import Feature

_PAUSE_AFTER_429 = 30  # s, which Overpass asks for, though not in a header


def credit(url: str) -> str:
    """Return the attribution that OpenStreetMap's licence requires."""
    return (
        f"© OpenStreetMap contributors, under the ODbL 1.0 (openstreetmap.org/copyright), from {without_secrets(url)}"
    )


def buildings(client: Client, url: str, area: Area, warn: Callable[[str], None]) -> list[Feature]:
    """Download the closed ways and multipolygons that are tagged as buildings, in the area's system.

    Each has its tags, and an `osm_id` such as "way/1". Those with no closed outline, and those with no walls on the
    ground, are left out with a warning. The query asks for them all, so that they can be counted.
    """
    west, south, east, north = area.bounds_in(DEGREES)
    wanted = f'["building"]["building"!="no"]({south:.7f},{west:.7f},{north:.7f},{east:.7f})'
    query = f'[out:json][timeout:180];(way{wanted};relation["type"="multipolygon"]{wanted};);out geom;'
    features = client.request(url, {"data": query}, _features, post=True, pause_after_429=_PAUSE_AFTER_429)
    if broken := [attributes["osm_id"] for shape, attributes in features if shape.is_empty]:
        warn(f"left out {len(broken):,} of the buildings, such as {broken[0]}, as their outlines are not closed")
    features = [feature for feature in features if not feature.shape.is_empty]
    if off_ground := [tags["osm_id"] for _, tags in features if not is_on_the_ground(tags)]:
        count, first = len(off_ground), off_ground[0]
        warn(f"left out {count:,} of the buildings, such as {first}, as they are underground, roofs or bridges")
    features = [feature for feature in features if is_on_the_ground(feature.attributes)]
    shapes = np.array([feature.shape for feature in features], dtype=object)
    shapes = shapely.transform(shapes, lambda xy: reproject(xy, parse_crs(DEGREES), area.crs).round(3))
    return [Feature(shape, feature.attributes) for shape, feature in zip(shapes, features, strict=True)]


def _features(body: bytes) -> list[Feature]:
    reply = json.loads(body)
    # A query that runs out of time or memory still ends with status 200, and with only some of the elements.
    if "error" in reply.get("remark", ""):
        raise PermanentFailure(f"{reply['remark']} A smaller box may pass")
    return [
        Feature(_footprint(element), {**element.get("tags", {}), "osm_id": f"{element['type']}/{element['id']}"})
        for element in reply["elements"]
    ]


def _footprint(element: dict[str, Any]) -> shapely.Geometry:
    """Build the polygon of a way or a multipolygon relation. It is empty if there is no closed outline."""
    if element["type"] == "way":
        points = _points(element)
        return shapely.Polygon(points if len(points) > 3 and points[0] == points[-1] else None)
    rings = []
    for inner in (False, True):
        ways = [_points(member) for member in element["members"] if (member.get("role") == "inner") == inner]
        lines = shapely.union_all([shapely.LineString(way) for way in ways if len(way) > 1])  # a ring may be many ways
        rings += [(shapely.Polygon(face.exterior), inner) for face in shapely.polygonize([lines]).geoms]
    footprint = shapely.Polygon()
    # The largest ring comes first, because a courtyard can itself hold a building.
    for ring, inner in sorted(rings, key=lambda pair: -pair[0].area):
        footprint = footprint.difference(ring) if inner else footprint.union(ring)
    return footprint


def _points(way: dict[str, Any]) -> list[tuple[float, float]]:
    return [(node["lon"], node["lat"]) for node in way.get("geometry", []) if node]
