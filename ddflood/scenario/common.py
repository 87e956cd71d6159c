"""The tables that flood and transport scenarios have in common. docs/scenario.md explains each key."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..core.table import Table
from ..io.input_files import Layer, RasterFile
from .values import Bounds, Flag, LayerOrFalse, Length, LengthOrRaster, Positive


class Synthetic(Table):
    """``[domain.synthetic]``: a generated town, with its width and length in m."""

    size: tuple[Annotated[Length, Field(ge=100)], Annotated[Length, Field(ge=100)]] = (800.0, 1200.0)
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    walls: Flag = True


class Domain(Table):
    """``[domain]``: the extent, the terrain and the obstacles."""

    alternatives = ("bounds", "outline")
    bounds: Bounds | None = None
    outline: Layer | None = None
    terrain: LengthOrRaster | None = None
    buildings: Layer | None = None
    walls: LayerOrFalse | None = None
    synthetic: Synthetic | None = None

    @model_validator(mode="after")
    def _has_an_extent(self) -> Self:
        if not (
            self.bounds or self.outline or self.buildings or self.synthetic or isinstance(self.terrain, RasterFile)
        ):
            raise ValueError("has no extent: give bounds, an outline, a terrain raster or buildings")
        return self


class Gauges(Layer):
    """``[gauges]``: the file of named points at which results are recorded.

    `crs` replaces the file's coordinate system. In a CSV file, `unit` replaces the unit of x and y, and `decimal` is
    the decimal mark. `layer` and `where` are for a vector file.
    """

    unit: str | None = None
    decimal: Literal[".", ","] | None = None


class Limits(Table):
    """``[limits]``: the sizes above which a run is refused."""

    nodes: Positive = 5e7
    raster_cells: Positive = 2e9
    frames: Positive = 1e5
    steps: Positive = 1e8
