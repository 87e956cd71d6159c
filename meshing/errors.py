"""The error that this package raises for bad input."""


class MeshingError(ValueError):
    """A file cannot be read, or a geometry cannot be meshed. The message names the cause.

    Examples
    --------
    >>> import meshing, shapely
    >>> meshing.perforate(shapely.Point(0, 0))
    Traceback (most recent call last):
    meshing.errors.MeshingError: the outline (Point) encloses no area
    """
