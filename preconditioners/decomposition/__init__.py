"""Overlapping subdomains, from a mesh or from a matrix."""

from .subdomains import Decomposition

__all__ = ["Decomposition"]
