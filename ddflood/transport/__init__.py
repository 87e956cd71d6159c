"""Advection, diffusion and reaction among buildings. One `Problem` goes to `solve` with any of the methods."""

from importlib import import_module
from typing import Any

from .geometry.obstacles import Buildings, Spheres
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


def __getattr__(name: str) -> Any:
    """Load `simulate` on first use: it reads scenarios and writes files, which the library itself never does."""
    if name == "simulate":
        return import_module("ddflood.apps.transport.run").simulate
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
