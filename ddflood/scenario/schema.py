"""Every key of a scenario file. docs/scenario.md says what each one means."""

from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from ..flood.timeloop import TOLERANCE
from .values import Area, Bounds, Count, DischargeOrFile, Duration, File, Length, LengthOrFile, Positive, Where

FORMAT_VERSION = 1
MANNING = 0.03  # if no law is given


class Table(BaseModel):
    """A TOML table. At most one of its `alternatives` may be given."""

    model_config = ConfigDict(frozen=True, defer_build=True)
    alternatives: ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for key in given:
            if key not in cls.model_fields:
                raise UnknownKey(key, list(cls.model_fields))
        if len(both := [key for key in cls.alternatives if key in given]) > 1:
            raise ValueError(f"give only one of {' and '.join(both)}")
        return given


class UnknownKey(ValueError):
    def __init__(self, key: str, known: list[str]) -> None:
        nearest = get_close_matches(key.lower(), known, n=1, cutoff=0)[0]
        super().__init__(f'unknown key; the nearest known one is "{nearest}". This table takes {", ".join(known)}')
        self.key = key


class Layer(Table):
    file: File
    layer: str | None = None
    where: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str | Path) else given


class Synthetic(Table):
    size: tuple[Annotated[Length, Field(ge=100)], Annotated[Length, Field(ge=100)]] = (800.0, 1200.0)
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    walls: Annotated[bool, Field(strict=True)] = True


class Domain(Table):
    alternatives = ("bounds", "outline")
    bounds: Bounds | None = None
    outline: Layer | None = None
    terrain: LengthOrFile | None = None
    buildings: Layer | None = None
    walls: Layer | None = None
    synthetic: Synthetic | None = None

    @model_validator(mode="after")
    def _has_an_extent(self) -> Self:
        if not (self.bounds or self.outline or self.buildings or self.synthetic or isinstance(self.terrain, Path)):
            raise ValueError("has no extent: give bounds, an outline, a terrain raster or buildings")
        return self


class Mesh(Table):
    max_area: Area | None = None
    subdomains: tuple[Count, Count] | None = None


class Friction(Table):
    alternatives = ("manning", "chezy")
    manning: Positive | None = None
    chezy: Positive | None = None


class Time(Table):
    end: Duration
    max_step: Duration | None = None
    output_every: Duration | None = None


class Initial(Table):
    alternatives = ("level", "depth")
    level: Length | None = None
    depth: Annotated[Length, Field(ge=0)] | None = None


class Boundary(Table):
    alternatives = ("level", "discharge", "outflow")
    name: str | None = None
    where: Where
    level: LengthOrFile | None = None
    discharge: DischargeOrFile | None = None
    outflow: Literal["free"] | None = None

    @model_validator(mode="after")
    def _has_a_condition(self) -> Self:
        if all(getattr(self, key) is None for key in self.alternatives):
            raise ValueError('give one of level, discharge and outflow = "free"')
        return self


class Gauges(Table):
    file: File


class Solver(Table):
    method: Literal["auto", "newton", "nks", "two-step", "raspen1", "raspen", "anderson", "trefftz-galerkin"] = "auto"
    coarse: Literal["trefftz", "nicolaides", "geneo", "none"] = "trefftz"
    tolerance: Annotated[Length, Field(gt=0)] = TOLERANCE
    relax: Annotated[bool, Field(strict=True)] = True


class Scenario(Table):
    format_version: Count = FORMAT_VERSION
    name: str | None = None
    crs: str | None = None
    domain: Domain
    mesh: Mesh = Field(default_factory=Mesh)
    friction: Friction = Field(default_factory=lambda: Friction(manning=MANNING))
    time: Time | None = None
    initial: Initial = Field(default_factory=Initial)
    boundary: list[Boundary] = []
    gauges: Gauges | None = None
    solver: Solver = Field(default_factory=Solver)

    @field_validator("name", "crs", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        return str(value) if type(value) is int else value


ALTERNATIVES = [table.alternatives for table in Table.__subclasses__() if table.alternatives]
