"""Advection, diffusion and reaction among buildings. One `Problem` goes to `solve` with any of the methods."""

from importlib import import_module
from typing import Any

from .canopy import Canopy
from .methods.adaptive import Adaptive
from .methods.discontinuous import DG
from .methods.moving_basis import MovingBasis
from .methods.moving_grid import MovingGrid
from .methods.multiscale import MsFEM
from .methods.plain import Q1, FiniteCell
from .methods.stability import degree_for, stable_peclet
from .obstacles import Buildings, Spheres
from .potential import potential_flow
from .problem import Flux, Problem, Release, Value
from .solution import Solution
from .solving import evolve, solve

__all__ = [
    "DG",
    "Q1",
    "Adaptive",
    "Buildings",
    "Canopy",
    "FiniteCell",
    "Flux",
    "MovingBasis",
    "MovingGrid",
    "MsFEM",
    "Problem",
    "Release",
    "Solution",
    "Spheres",
    "Value",
    "degree_for",
    "evolve",
    "potential_flow",
    "simulate",
    "solve",
    "stable_peclet",
]


def __getattr__(name: str) -> Any:
    """Load `simulate` on first use: it reads scenarios and writes files, which the library itself never does."""
    if name == "simulate":
        return import_module("ddflood.apps.transport.run").simulate
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
