"""The types of the values in a scenario, as annotations that pydantic validates.

A quantity such as `Length` or `Duration` is a number in its base unit, or a string with a unit such as "25 min". Either
becomes a float in the base unit. A type that ends in `OrFile` also takes the name of a file, which becomes an absolute
path. `Amount`, `Instant` and `Height` may be zero, while `Positive`, `Duration` and `Size` may not.
"""

import re
from datetime import date, datetime, time
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from ..core.units import looks_like_quantity, quantity
from ..io.dates import is_clock, is_date
from .table import Table

Side = Literal["all", "north", "south", "east", "west"]

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, Field(strict=True, gt=0)]
Length = Annotated[Number, BeforeValidator(partial(quantity, kind="length"))]
Flag = Annotated[bool, Field(strict=True)]
Name = Annotated[str | None, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Size = Annotated[Positive, BeforeValidator(partial(quantity, kind="length"))]
Discharge = Annotated[Positive, BeforeValidator(partial(quantity, kind="discharge"))]
Area = Annotated[Positive, BeforeValidator(partial(quantity, kind="area"))]
Duration = Annotated[Positive, BeforeValidator(partial(quantity, kind="time"))]
Amount = Annotated[Number, Field(ge=0)]
Instant = Annotated[Amount, BeforeValidator(partial(quantity, kind="time"))]
Height = Annotated[Amount, BeforeValidator(partial(quantity, kind="length"))]
Speed = Annotated[Amount, BeforeValidator(partial(quantity, kind="speed"))]
Diffusivity = Annotated[Amount, BeforeValidator(partial(quantity, kind="diffusivity"))]
Mass = Annotated[Positive, BeforeValidator(partial(quantity, kind="mass"))]
Concentration = Annotated[Amount, BeforeValidator(partial(quantity, kind="concentration"))]


def _word(name: str) -> str:
    """Check a name that becomes part of the names of files and columns."""
    if not re.fullmatch(r"\w[\w-]{0,59}", name):
        raise ValueError(f'names files too, so it takes only letters, digits, _ and -, not "{name}"')
    return name


Word = Annotated[str, AfterValidator(_word)]


def _file(value: Any, info: ValidationInfo) -> Path:
    """Resolve the name of a file from the scenario's folder, and check that the file exists."""
    if not isinstance(value, str | Path) or not str(value).strip():
        raise ValueError(f"must be the name of a file, not {value!r}")
    folder = Path((info.context or {}).get("folder", "."))
    path = (folder / Path(value).expanduser()).resolve()
    if not path.exists():
        path = _as_on_windows(folder, str(value))
    if not path.exists():
        raise ValueError(f"no such file: {path}. Paths are relative to the scenario file")
    return path


def _as_on_windows(folder: Path, name: str) -> Path:
    """Resolve a path as Windows would: with backslashes as separators, and in any letter case.

    TOML may already have read a backslash and the next letter as an escape, such as a tab. That is undone.
    """
    escapes = str.maketrans({"\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r", "\\": "/"})
    path = folder
    for part in Path(name.translate(escapes)).parts:
        alike = [other for other in path.glob("*") if other.name.casefold() == part.casefold()]
        path = alike[0] if len(alike) == 1 else path / part
    return path.resolve()


File = Annotated[Path, PlainValidator(_file)]


class GisFile(Table):
    """A GIS file, with an optional `crs` that replaces its own. A string stands for ``{file = "..."}``."""

    file: File
    crs: Name = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str | Path) else given


class Layer(GisFile):
    """A vector file, with the name of a `layer` in it and an SQL condition, `where`, that selects features."""

    layer: str | None = None
    where: str | None = None


class Terrain(GisFile):
    """A raster of heights, or a folder of tiles, with a `unit` of height that replaces its own."""

    unit: str | None = None


def _terrain(value: Any, info: ValidationInfo) -> Any:
    value = value if isinstance(value, dict) else _number_or_file(value, info, "length")
    return value if isinstance(value, float) else Terrain.model_validate(value, context=info.context)


def _layer_or_none(value: Any, info: ValidationInfo) -> Any:
    return value if value is False else Layer.model_validate(value, context=info.context)


def _number_or_file(value: Any, info: ValidationInfo, kind: str | None) -> float | Path:
    """Validate a quantity of some `kind`, or the name of a file. With no kind, a number must be positive."""
    if isinstance(value, Path) or (isinstance(value, str) and not looks_like_quantity(value)):
        return _file(value, info)
    try:
        number = TypeAdapter(Number).validate_python(quantity(value, kind) if kind else value)
    except ValidationError:
        raise ValueError(f"must be a number or the name of a file, not {value!r}") from None
    if (kind in ("intensity", "emission", "concentration") and number < 0) or (kind is None and number <= 0):
        raise ValueError(f"must be {'0 or more' if kind else 'greater than 0'}, not {value!r}")
    return number


def _date(value: Any) -> datetime:
    try:
        return datetime.combine(value, time()) if type(value) is date else datetime.fromisoformat(str(value))
    except ValueError:
        raise ValueError(f"must be a date such as 2024-03-31T14:30:00, not {str(value)!r}") from None


def _instant_or_date(value: Any) -> float | datetime:
    dated = isinstance(value, date | time) or (isinstance(value, str) and (is_date(value) or is_clock(value)))
    return _date(value) if dated else TypeAdapter(Instant).validate_python(value)


def _where(value: Any, info: ValidationInfo) -> Any:
    """Validate a place: the name of a side, a vector layer, one [x, y] point or a list of them."""
    if isinstance(value, str) and value.strip().lower() in get_args(Side):
        return value.strip().lower()
    if isinstance(value, Path | dict) or (isinstance(value, str) and Path(value).suffix):
        return Layer.model_validate(value, context=info.context)
    try:
        single = isinstance(value, list) and len(value) == 2 and not isinstance(value[0], list | tuple)
        points = TypeAdapter(Annotated[list[tuple[Number, Number]], Field(min_length=1)])
        return points.validate_python([value] if single else value)
    except ValidationError:
        sides = ", ".join(f'"{side}"' for side in get_args(Side))
        raise ValueError(f"must be one of {sides}, a list of [x, y] points or a vector file, not {value!r}") from None


def _box(bounds: tuple[float, float, float, float]) -> tuple[float, float, float, float]:
    if not (bounds[0] < bounds[2] and bounds[1] < bounds[3]):
        raise ValueError(f"must be [xmin, ymin, xmax, ymax] with each min below its max, not {list(bounds)}")
    return bounds


LengthOrTerrain = Annotated[float | Terrain, PlainValidator(_terrain)]
LayerOrFalse = Annotated[Layer | Literal[False], PlainValidator(_layer_or_none)]
Date = Annotated[datetime, PlainValidator(_date)]
InstantOrDate = Annotated[float | datetime, PlainValidator(_instant_or_date)]
LengthOrFile = Annotated[float | Path, PlainValidator(partial(_number_or_file, kind="length"))]
DischargeOrFile = Annotated[float | Path, PlainValidator(partial(_number_or_file, kind="discharge"))]
IntensityOrFile = Annotated[float | Path, PlainValidator(partial(_number_or_file, kind="intensity"))]
EmissionOrFile = Annotated[float | Path, PlainValidator(partial(_number_or_file, kind="emission"))]
ConcentrationOrFile = Annotated[float | Path, PlainValidator(partial(_number_or_file, kind="concentration"))]
PositiveOrFile = Annotated[float | Path, PlainValidator(partial(_number_or_file, kind=None))]
Where = Annotated[Side | Layer | list[tuple[float, float]], PlainValidator(_where)]
Bounds = Annotated[tuple[Number, Number, Number, Number], AfterValidator(_box)]
