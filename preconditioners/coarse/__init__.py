"""Coarse spaces, and the second level that they give a Schwarz method.

The spaces themselves are published by `preconditioners`. This module publishes the parts that they are built from, for
use in other spaces and in multiscale methods.
"""

from ..decomposition.geometry import Geometry
from .harmonic import HarmonicExtension
from .level import CoarseLevel
from .skeleton import Skeleton

__all__ = ["CoarseLevel", "Geometry", "HarmonicExtension", "Skeleton"]
