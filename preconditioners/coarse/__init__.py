"""Coarse spaces, and the second level that they give a Schwarz method."""

from ..decomposition.geometry import Geometry
from .harmonic import HarmonicExtension
from .level import CoarseLevel
from .skeleton import Skeleton

__all__ = ["CoarseLevel", "Geometry", "HarmonicExtension", "Skeleton"]
