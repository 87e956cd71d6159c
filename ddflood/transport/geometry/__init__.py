"""Obstacles: the solid bodies that a flow goes around."""

from .obstacles import Obstacles, strictly_inside

__all__ = ["Obstacles", "strictly_inside"]
