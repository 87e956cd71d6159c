"""Advection, diffusion and reaction among buildings, in one to three dimensions.

Describe the equation with a `Problem`, choose a method such as `Q1`, `FiniteCell` or `DG`, and pass both to `solve`
or `evolve`. `simulate` runs a scenario file instead. The sub-packages `model`, `elements`, `schemes` and `geometry`
publish the parts from which a new `Method` can be built.
"""

from importlib import import_module
from typing import Any

from .geometry.spheres import Spheres
from .methods.adaptive import Adaptive
from .methods.continuous import Q1, FiniteCell
from .methods.discontinuous import DG
from .methods.method import Method
from .methods.moving_basis import MovingBasis
from .methods.moving_grid import MovingGrid
from .methods.multiscale import MsFEM
from .methods.stability import degree_for, stable_peclet
from .model.canopy import Canopy
from .model.domain import Flux, Value
from .model.problem import Problem
from .model.release import Release
from .model.solution import Solution
from .potential import potential_flow
from .schemes.stepper import Clock, TimeStepper
from .solving import evolve, solve

__all__ = [
    "DG",
    "Q1",
    "Adaptive",
    "Buildings",
    "Canopy",
    "Clock",
    "FiniteCell",
    "Flux",
    "Method",
    "MovingBasis",
    "MovingGrid",
    "MsFEM",
    "Problem",
    "Release",
    "Solution",
    "Spheres",
    "TimeStepper",
    "Value",
    "degree_for",
    "evolve",
    "potential_flow",
    "simulate",
    "solve",
    "stable_peclet",
]

# Type checkers and the API reference find these two in __init__.pyi.
_LAZY = {"Buildings": "ddflood.transport.geometry.buildings", "simulate": "ddflood.apps.transport.run"}


def __getattr__(name: str) -> Any:
    """Load on first use the two names that need GIS and file libraries, which nothing else here does."""
    if name in _LAZY:
        return getattr(import_module(_LAZY[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
