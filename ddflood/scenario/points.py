"""Reading named points, such as gauges, from a CSV file or a vector file."""

from collections import Counter
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray

import meshing

from ..core.errors import InputError
from ..io.sheets import read_points
from .site import Site


def names_of(features: meshing.Features) -> list[str]:
    """Name each feature by its attribute `name`, or else `id`. One with no value is named by its number, from 1."""
    columns = {key.casefold(): values for key, values in features.attributes.items()}
    names = columns.get("name", columns.get("id", [None] * len(features.geometries)))
    return [str(number if name is None else name) for number, name in enumerate(names, start=1)]


def named_points(path: Path | None, site: Site) -> tuple[list[str], NDArray[np.float64]]:
    """Read the names of some points, and their (n, 2) coordinates in the site's system. With no file, there are none.

    InputError is raised if a name is empty or repeated, or if a feature is not a single point.
    """
    names, points = _read(path, site) if path else ([], np.empty((0, 2)))
    for name, count in Counter(names).items():
        if count > 1 or not name:
            raise InputError(f'{path}: {count} gauges are named "{name}"; give each a name of its own')
    return names, points


def _read(path: Path, site: Site) -> tuple[list[str], NDArray[np.float64]]:
    if path.suffix.lower() in {".csv", ".tsv", ".txt"}:
        return read_points(path)
    features = meshing.read_features(path).to_crs(site.crs)
    if (shapely.get_num_coordinates(features.geometries) != 1).any():
        raise InputError(f"{path}: every gauge must be a single point")
    return names_of(features), shapely.get_coordinates(features.geometries)
