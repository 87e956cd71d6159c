"""Grids, spaces of functions on them, and their integrals. Nothing here knows the transport equation."""

from .boxes import BoxSpace
from .function import DiscreteFunction
from .grid import Grid
from .quadrature import Quadrature
from .space import Space

__all__ = ["BoxSpace", "DiscreteFunction", "Grid", "Quadrature", "Space"]
