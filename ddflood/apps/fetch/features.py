"""Shapes with their attributes, and GeoJSON files of them."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import shapely
from shapely.geometry import mapping


class Feature(NamedTuple):
    """A shape and its attributes."""

    shape: shapely.Geometry
    attributes: dict[str, Any]


def write_features(path: Path, features: Iterable[Feature], crs: Any) -> None:
    """Write features as GeoJSON, with a "crs" member that GDAL reads.

    GeoJSON is used because it lets each feature have its own set of attributes, as those of OpenStreetMap do.
    """
    collection = {
        "type": "FeatureCollection",
        "crs": {"type": "name", "properties": {"name": crs.to_string()}},
        "features": [
            {"type": "Feature", "properties": attributes, "geometry": mapping(shape)} for shape, attributes in features
        ],
    }
    path.write_text(json.dumps(collection, ensure_ascii=False), encoding="utf-8")
