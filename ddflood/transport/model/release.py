"""Point sources."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from preconditioners.compiled import Vector


@dataclass(frozen=True, eq=False)
class Release:
    """A source that is too small for the grid to resolve, given as one point or as many.

    Parameters
    ----------
    points : array_like, shape (n, d)
        The coordinates of the points, in m. A line or an area is given by points spread over it.
    rate : float, callable or ddflood.Series
        What all the points release together, in kg/s. A function of the time is evaluated in the middle of each
        step. A `Series` is integrated exactly.
    weights : float or array_like, shape (n,)
        The points share the rate in proportion to these. By default they share it equally.
    """

    points: ArrayLike
    rate: float | Callable[[float], float] = 1.0
    weights: ArrayLike = 1.0


def points_and_shares(release: Release, dimension: int) -> tuple[Vector, Vector]:
    """Check a release, and return its (d, n) points and the fraction of the rate that each releases."""
    points = np.asarray(release.points, dtype=float)
    if not points.size or (dimension > 1 and points.shape[-1:] != (dimension,)):
        raise ValueError(f"a release needs points of {dimension} coordinates, not an array of shape {points.shape}")
    weights = np.broadcast_to(np.asarray(release.weights, dtype=float), points.size // dimension)
    if not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
        raise ValueError("the weights of a release must be 0 or more, and not all 0")
    return points.reshape(-1, dimension).T, weights / weights.sum()


def mean_rate(release: Release, start: float, end: float) -> float:
    """Return the mean rate in kg/s between two times: exactly for a `Series`, and otherwise by the midpoint rule."""
    if end > start and hasattr(release.rate, "mean") and callable(release.rate):
        return float(release.rate.mean(start, end))
    if not np.isfinite(rate := release.rate((start + end) / 2) if callable(release.rate) else release.rate):
        raise ValueError(f"the rate of a release is {rate} at t = {(start + end) / 2:g}")
    return float(rate)
