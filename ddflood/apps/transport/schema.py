"""Every key of a transport scenario. docs/transport.md says what each one means."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter, field_validator, model_validator

from ...core.table import Table
from ...core.units import looks_like_quantity
from ...io.input_files import Layer, Name
from ...scenario import common
from ...scenario.species import Substance, check_chains
from ...scenario.values import (
    Bounds,
    Concentration,
    Count,
    Diffusivity,
    Duration,
    EmissionOrSeries,
    Flag,
    Height,
    Number,
    Positive,
    Size,
    Speed,
    Where,
)

_COMPASS = ["N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW"]


def _bearing(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    letters = value.upper().replace("-", "").replace(" ", "")
    for word in ("NORTH", "EAST", "SOUTH", "WEST"):
        letters = letters.replace(word, word[0])
    if letters not in _COMPASS:
        raise ValueError(f'must be degrees from north, or a point of the compass such as "SW", not "{value}"')
    return 22.5 * _COMPASS.index(letters)


def _height_or_attribute(value: Any) -> Any:
    return (
        value if isinstance(value, str) and not looks_like_quantity(value) else TypeAdapter(Size).validate_python(value)
    )


class Domain(Table):
    """`[domain]`: the box and its buildings."""

    bounds: Bounds | None = None
    height: Size | None = None
    buildings: Layer | None = None
    building_height: Annotated[float | str, PlainValidator(_height_or_attribute)] | None = None
    solid: Flag = False
    synthetic: common.Synthetic | None = None

    @model_validator(mode="after")
    def _has_an_extent(self) -> Self:
        if not (self.bounds or self.buildings or self.synthetic):
            raise ValueError("has no extent: give bounds or buildings")
        return self


class Wind(Table):
    """`[wind]`: the wind or current."""

    speed: Speed
    direction: Annotated[Number, Field(ge=0, le=360), BeforeValidator(_bearing)] = 270.0
    height: Size | None = None
    roughness: Size = 0.5


class Diffusion(Table):
    """`[diffusion]`: the diffusivity outdoors, and inside the buildings of the canopy model."""

    coefficient: Diffusivity | None = None
    inside: Annotated[Diffusivity, Field(gt=0)] = 1000.0


class Species(Substance):
    """A `[[species]]`: a substance, which may decay into others."""

    retardation: Positive = 1.0
    background: Concentration = 0.0


class Source(Table):
    """A `[[source]]`: a release at points, along lines or over areas."""

    name: Name = None
    where: Where
    height: Height = 0.0
    rate: EmissionOrSeries
    species: str | None = None


class Boundary(Table):
    """A `[[boundary]]`: a concentration or a flux on a side of the box."""

    alternatives, needs_one = ("concentration", "flux"), True
    name: Name = None
    where: Literal["all", "west", "east", "south", "north", "bottom", "top"]
    concentration: Concentration | None = None
    flux: Number | None = None
    species: str | None = None


class Mesh(Table):
    """`[mesh]`: the resolution."""

    cell_size: Size | None = None
    cell_height: Size | None = None
    fine: Count = 4
    degree: Annotated[Count, Field(le=12)] = 3


class Solver(Table):
    """`[solver]`: the method and its options."""

    method: Literal["q1", "adaptive", "msfem", "moving-basis", "finite-cell", "dg"] = "q1"
    supg: Flag = True
    theta: Annotated[Number, Field(ge=0.5, le=1)] | None = None


class Time(Table):
    """`[time]`: the end, the steps and the frames. A scenario without it is steady."""

    end: Duration
    max_step: Duration | None = None
    output_every: Duration | None = None


class Output(Table):
    """`[output]`: the height of the maps and gauges, and the interval between checkpoints."""

    height: Height = 2.0
    checkpoint_every: Duration | None = None


class Limits(Table):
    """`[limits]`: the sizes above which a run is refused."""

    nodes: Positive = 3e6
    frames: Positive = 1e4
    steps: Positive = 1e5


class Scenario(Table):
    """A whole transport scenario."""

    elsewhere = dict.fromkeys(("friction", "initial", "inflow", "rain", "tracer"), "it is for `ddflood simulate`")
    format_version: Count = 1
    name: Name = None
    crs: Name = None
    domain: Domain
    wind: Wind = Field(default_factory=lambda: Wind(speed=0))
    diffusion: Diffusion = Field(default_factory=Diffusion)
    species: Annotated[list[Species], Field(min_length=1)] = Field(default_factory=lambda: [Species(name="pollutant")])
    source: list[Source] = []
    boundary: list[Boundary] = []
    mesh: Mesh = Field(default_factory=Mesh)
    solver: Solver = Field(default_factory=Solver)
    time: Time | None = None
    gauges: common.Gauges | None = None
    output: Output = Field(default_factory=Output)
    limits: Limits = Field(default_factory=Limits)

    @field_validator("species")
    @classmethod
    def _are_chains(cls, species: list[Species]) -> list[Species]:
        check_chains(species)
        return species
