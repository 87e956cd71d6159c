# What __init__.py offers, with the two names that it loads on first use.

from ..apps.transport.run import simulate
from .geometry.buildings import Buildings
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
