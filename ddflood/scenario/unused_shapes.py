"""Warning of the shapes in a place that have no effect, because they are of the wrong kind."""

from collections.abc import Callable

import shapely

from meshing.geometry import Geometries, parts_in

_KINDS = "points", "lines", "polygons"


def warn_of_unused_shapes(shapes: Geometries, dimension: int | None, name: str, warn: Callable[[str], None]) -> None:
    """Warn if only some of the shapes are of a dimension that is used.

    Parameters
    ----------
    shapes : ndarray of shapely.Geometry
        The shapes. Those that are None could not be read, and are counted as unused.
    dimension : {0, 1, 2} or None
        The least that is used: 0 for points, 1 for lines and 2 for polygons. None is the highest among the shapes.
    name : str
        The key or the file that holds them. The warning starts with it.
    warn : callable
        Called with the warning.
    """
    dimensions = shapely.get_dimensions(parts_in(shapes))
    least = dimensions.max(initial=0) if dimension is None else dimension
    counts = {kind: (dimensions == lower).sum() for lower, kind in enumerate(_KINDS[:least])}
    counts["features with no geometry"] = shapely.is_missing(shapes).sum()
    if any(counts.values()) and (dimensions >= least).any():
        unused = " and ".join(f"{kind} ({count:,})" for kind, count in counts.items() if count)
        warn(
            f"{name}: its {unused} are left out, and only its {' or '.join(_KINDS[least:])} are used; "
            "redraw the others, or remove them"
        )
