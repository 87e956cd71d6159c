"""A quantity over time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray


class Series:
    """Linear between its rows, and constant before the first and after the last. Times are in seconds."""

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        self.times, self.values = (np.array(times, dtype=float, ndmin=1), np.array(values, dtype=float, ndmin=1))
        if self.times.ndim != 1 or self.times.shape != self.values.shape or not len(self.times):
            raise ValueError("a series needs one value for each time, and at least one")
        if not (np.isfinite(self.times).all() and np.isfinite(self.values).all()):
            raise ValueError("a series cannot hold NaN or infinity")
        if (np.diff(self.times) <= 0).any():
            raise ValueError("the times of a series must increase")

    @classmethod
    def of(cls, value: "float | Series") -> "Series":
        return value if isinstance(value, Series) else cls(0.0, value)

    def __call__(self, time: float) -> float:
        return float(np.interp(time, self.times, self.values))

    def mean(self, start: float, end: float) -> float:
        """Exact, however many rows lie between."""
        rows = self.times[np.searchsorted(self.times, start, "right") : np.searchsorted(self.times, end)]
        times = np.concatenate([[start], rows, [end]])
        return float(np.trapezoid(np.interp(times, self.times, self.values), times) / (end - start))

    @cached_property
    def turns(self) -> NDArray[np.float64]:
        """Times between which the series is straight to 1 % of its range. A time step must not cross one."""
        span = np.ptp(self.values)
        if not span:
            return np.empty(0)
        stretch = 1e3 / np.diff(self.times).min()  # makes the distance to a chord a vertical one
        line = shapely.linestrings(self.times * stretch, self.values / span)
        kept = shapely.get_coordinates(shapely.simplify(line, 0.01, preserve_topology=False))[:, 0]
        return self.times[np.isin(self.times * stretch, kept)]


@dataclass(frozen=True, eq=False)
class Hyetograph:
    """Intensities on some cells. Each row holds until the next, and there is no rain before the first."""

    times: NDArray[np.float64]  # s, ascending
    rates: NDArray[np.float64]  # m/s, (times, cells)

    def mean(self, start: float, end: float) -> NDArray[np.float64]:
        """On each cell. Exact, however many rows lie between."""
        rows = slice(max(int(np.searchsorted(self.times, start, "right")) - 1, 0), np.searchsorted(self.times, end))
        spans = np.diff(np.maximum(self.times[rows], start), append=end)
        return (spans[:, None] * self.rates[rows]).sum(axis=0) / (end - start)

    @cached_property
    def turns(self) -> NDArray[np.float64]:
        """Times between which no cell's rain changes by more than 1 % of the hardest. A step must not cross one."""
        turns, held, noticed = [], np.zeros(self.rates.shape[1]), 0.01 * self.rates.max()
        for time, rates in zip(self.times, self.rates, strict=True):
            if np.abs(rates - held).max() > noticed or rates.any() != held.any():
                turns.append(time)
                held = rates
        return np.array(turns)
