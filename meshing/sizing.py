"""The default size of triangles and subdomains, and an estimate of a mesh's size before it is made."""

import numpy as np
import shapely

from .domain import Domain
from .engines.task import Zones

__all__ = ["NODES_PER_AREA", "default_max_area", "default_subdomains", "expected_nodes"]

NODES_PER_AREA = 0.8
"""A mesh has about this many nodes for each `max_area` of open ground."""


def default_max_area(outline: shapely.Geometry) -> float:
    """Choose the largest area of a triangle, for a user who gives none.

    Parameters
    ----------
    outline : shapely.Geometry
        The outline of the domain, in metres.

    Returns
    -------
    float
        2 m², limited to between 1/90,000 and 1/2,000 of the outline's area.
    """
    return float(max(outline.area / 90_000, min(outline.area / 2_000, 2.0)))


def expected_nodes(domain: Domain, max_area: float, zones: Zones = ()) -> float:
    """Estimate the number of nodes that `triangulate` will make.

    Parameters
    ----------
    domain : Domain
        The open ground.
    max_area : float
        The largest area of a triangle, in m².
    zones : sequence of (shapely.Geometry, float), optional
        Places with a smaller largest area, in m².

    Returns
    -------
    float
        The nodes that the areas call for, plus the corners of the domain.
    """
    finer = sum(domain.ground.intersection(zone.buffer(np.sqrt(area))).area / area for zone, area in zones)
    return float(NODES_PER_AREA * (domain.area / max_area + finer) + shapely.get_num_coordinates(domain.ground))


def default_subdomains(domain: Domain, nodes: float, nodes_in_each: int = 300) -> tuple[int, int]:
    """Choose a partition of the domain's bounding box into nearly square subdomains.

    Parameters
    ----------
    domain : Domain
        The open ground.
    nodes : float
        The number of nodes in the whole mesh, as from `expected_nodes`.
    nodes_in_each : int, optional
        The mean number of nodes wanted in a subdomain.

    Returns
    -------
    tuple of int
        The number of subdomains along x and along y.
    """
    xmin, ymin, xmax, ymax = domain.outline.bounds
    side = np.sqrt((xmax - xmin) * (ymax - ymin) * nodes_in_each / nodes)
    return max(1, round((xmax - xmin) / side)), max(1, round((ymax - ymin) / side))
