"""The perforated domain: an outline less its buildings."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from . import cleaning
from .errors import MeshingError
from .geometry import Geometries, as_geometries, make_valid, polygons_in


@dataclass(frozen=True)
class Repairs:
    """What `perforate` did to its input."""

    footprints: int = 0  # given
    invalid: int = 0  # made valid: bow-ties, spikes, crossing rings
    unusable: int = 0  # left out: missing, empty, not finite or with no area
    merged: int = 0  # joined to another that they touch or overlap
    gaps_closed: int = 0  # joined to another across a hairline gap
    contacts_sealed: int = 0  # spots where two corners met
    corners_removed: int = 0
    courtyards_filled: int = 0

    def __str__(self) -> str:
        done = [f"{count:,} {what.replace('_', ' ')}" for what, count in list(vars(self).items())[1:] if count]
        return ", ".join([f"{self.footprints:,} given", *done])


@dataclass(frozen=True)
class Domain:
    """The open ground inside an outline."""

    outline: shapely.Geometry
    ground: shapely.MultiPolygon
    tolerance: float  # the size of the smallest feature kept
    repairs: Repairs
    # By the name of a count in `repairs`: the footprints, gaps, plugs and courtyards that it is for.
    repaired: dict[str, Geometries] = field(default_factory=dict, repr=False, compare=False)

    @property
    def area(self) -> float:
        return float(self.ground.area)

    @property
    def holes(self) -> int:
        """The number of blocks that open ground surrounds."""
        return int(shapely.get_num_interior_rings(polygons_in(self.ground)).sum())

    @cached_property
    def buildings(self) -> Geometries:
        """The blocks as cut out of the outline, with their courtyards filled."""
        built = polygons_in(self.outline.difference(self.ground))
        return built[shapely.area(built) > 1e-3 * self.tolerance**2]


def perforate(
    outline: shapely.Geometry, footprints: Any = (), *, tolerance: float | None = None, keep: Any = ()
) -> Domain:
    """Clean the footprints and cut them out of the outline.

    `footprints` is a shapely geometry or any sequence of them; they may be invalid, touch, overlap and lie
    outside. Slits narrower than twice `tolerance` are closed, and walls move by about `tolerance` at most.
    It defaults to 0.1 (a length in the input's units), or a thousandth of the outline's size if that is less.
    Ground that buildings enclose counts as building; every part that reaches the outline is kept, and so is
    every part that touches a geometry of `keep`.

    >>> perforate(shapely.box(0, 0, 100, 100), [shapely.box(10, 10, 20, 20)]).area
    9900.0
    """
    outline = _checked_outline(outline)
    if tolerance is None:
        tolerance = min(0.1, 1e-3 * np.sqrt(outline.area))
    if not 0 < tolerance < np.inf:
        raise MeshingError(f"the tolerance must be a positive length, not {tolerance}")

    given = as_geometries(footprints, "footprint")
    finite = given[np.isfinite(shapely.length(given))]
    invalid = ~shapely.is_valid(finite)
    usable = make_valid(finite)
    places = {"invalid": usable[invalid], "unusable": finite[shapely.area(usable) == 0]}
    usable = usable[shapely.area(usable) > 0]
    polygons = polygons_in(shapely.force_2d(usable))
    polygons = polygons[shapely.dwithin(outline, polygons, 2 * tolerance)]

    merged = cleaning.merge(polygons)
    closed = cleaning.close_gaps(merged, tolerance)
    simple = shapely.simplify(closed, tolerance)
    blocks = cleaning.reach_outline(cleaning.merge(simple), outline, tolerance)
    ground = polygons_in(outline.difference(shapely.multipolygons(blocks) if len(blocks) else shapely.Polygon()))
    ground, plugs = _sealed(ground, outline, tolerance)

    rim = outline.boundary
    shapely.prepare(rim)
    reaches = shapely.dwithin(rim, ground, cleaning.ROUNDING * tolerance)
    reaches[shapely.STRtree(ground).query(as_geometries(keep, "keep"), predicate="intersects")[1]] = True
    reaches &= shapely.area(ground) > 4 * tolerance**2
    if not reaches.any():
        raise MeshingError("the buildings cover the whole outline, or all of its edge: no open ground is left")
    repairs = Repairs(
        footprints=len(given),
        invalid=int(invalid.sum()),
        unusable=len(given) - len(usable),
        merged=len(polygons) - len(merged),
        gaps_closed=max(len(merged) - len(closed), 0),
        contacts_sealed=len(plugs),
        corners_removed=int(shapely.get_num_coordinates(closed).sum() - shapely.get_num_coordinates(simple).sum()),
        courtyards_filled=int((~reaches).sum()),
    )
    a, b = shapely.STRtree(merged).query(merged, "dwithin", 2 * tolerance)
    places["gaps_closed"] = shapely.shortest_line(merged[a[a < b]], merged[b[a < b]])
    places |= {"contacts_sealed": plugs, "courtyards_filled": ground[~reaches]}
    return Domain(outline, shapely.multipolygons(ground[reaches]), float(tolerance), repairs, places)


def _sealed(ground: Geometries, outline: shapely.Geometry, tolerance: float) -> tuple[Geometries, Geometries]:
    """The ground with no spot where water could pass between two touching blocks, and the plugs."""
    contacts = np.empty(0, dtype=object)
    for _ in range(5):  # a plug can itself come to touch a third block
        if not len(ground):
            break
        ground = cleaning.drop_small_features(ground, outline, tolerance)
        plugs = cleaning.plugs(ground, tolerance)
        if not len(plugs):
            break
        contacts = np.append(contacts, plugs)
        ground = polygons_in(shapely.multipolygons(ground).difference(shapely.multipolygons(plugs)))
    return ground, contacts


def _checked_outline(outline: Any) -> shapely.Geometry:
    if not isinstance(outline, shapely.Geometry):
        raise MeshingError(f"the outline must be a shapely polygon, not {type(outline).__name__}")
    if not np.isfinite(shapely.get_coordinates(outline)).all():
        raise MeshingError("the outline has a coordinate that is NaN or infinite")
    polygons = polygons_in(shapely.make_valid(shapely.force_2d(outline)))
    if not len(polygons):
        raise MeshingError(f"the outline ({outline.geom_type}) encloses no area")
    outline = shapely.union_all(polygons)
    shapely.prepare(outline)
    return outline
