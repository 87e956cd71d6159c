"""The wind and the turbulent diffusivity among a scenario's buildings."""

from typing import Any

import numpy as np
import shapely

from preconditioners.compiled import Vector

from ...core.errors import InputError
from ...transport import Canopy, Method, potential_flow
from ...transport.model import wind_components
from . import schema
from .town import Town

_MAST = 10.0  # m: the default height at which the wind is given, if there are no buildings


def flow(scenario: schema.Scenario, town: Town, method: Method) -> dict[str, Any]:
    """Return the keyword arguments of a `Problem` that describe the flow: its velocity and diffusivity, in SI units.

    Solid buildings are obstacles in a potential flow, which `method` computes. In the canopy model the wind stops at
    the walls, so it has a divergence there, and only the conservative form of the equation conserves mass.
    """
    wind, given, buildings, in_plan = scenario.wind, scenario.diffusion, town.buildings, len(town.ends) == 2
    if given.coefficient is None and (in_plan or not wind.speed):
        raise InputError("diffusion.coefficient: is missing; only a wind in a domain with a height implies one")
    uniform = [wind.speed * part for part in [*wind_components(wind.direction), 0.0][: len(town.ends)]]
    height = wind.height or _MAST
    if not (in_plan or wind.height) and len(buildings.heights):
        height = float(np.average(buildings.heights, weights=shapely.area(buildings.footprints)))
    profile = Canopy(None, height, wind.speed, roughness=wind.roughness)

    def outdoors(*x: Vector) -> Any:
        """The diffusivity outside buildings. Below the roofs, it keeps the value that it has at their height."""
        return profile.diffusivity(*x[:2], np.maximum(x[2], height)) if given.coefficient is None else given.coefficient

    def velocity(*x: Vector) -> list[Vector]:
        share = ~buildings.contains(*x) * (1.0 if in_plan or not wind.speed else profile.wind(x[2]) / wind.speed)
        return [part * share for part in uniform]

    def diffusivity(*x: Vector) -> Vector:
        return np.where(buildings.contains(*x), given.inside, outdoors(*x))

    if town.solid and len(buildings.footprints):
        around = potential_flow(town.ends, buildings, uniform, method) if wind.speed else 0.0
        return {"velocity": around, "diffusivity": outdoors, "obstacles": buildings}
    return {"velocity": velocity, "diffusivity": diffusivity, "conservative": True}
