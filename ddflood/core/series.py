"""Quantities over time."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Series:
    """A quantity that is linear between its rows, and constant before the first and after the last.

    Parameters
    ----------
    times : array
        In s, increasing.
    values : array
        One for each time, in the SI unit of the quantity.

    Examples
    --------
    >>> hydrograph = Series([0, 100, 300], [0, 8, 0])
    >>> hydrograph(50), hydrograph.mean(0, 400)
    (4.0, 3.0)
    """

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        self.times, self.values = (np.array(times, dtype=float, ndmin=1), np.array(values, dtype=float, ndmin=1))
        if self.times.ndim != 1 or self.times.shape != self.values.shape or not len(self.times):
            raise ValueError("a series needs one value for each time, and at least one")
        if not (np.isfinite(self.times).all() and np.isfinite(self.values).all()):
            raise ValueError("a series cannot hold NaN or infinity")
        if (np.diff(self.times) <= 0).any():
            raise ValueError("the times of a series must increase")

    @classmethod
    def of(cls, value: float | Series) -> Series:
        """A series as it is, or a number as a constant series.

        Parameters
        ----------
        value : float or Series
            The quantity.
        """
        return value if isinstance(value, Series) else cls(0.0, value)

    def __call__(self, time: float) -> float:
        """The value at one time.

        Parameters
        ----------
        time : float
            In s.
        """
        return float(np.interp(time, self.times, self.values))

    def mean(self, start: float, end: float) -> float:
        """The exact mean between two times, however many rows lie between them.

        Parameters
        ----------
        start, end : float
            In s.
        """
        rows = self.times[np.searchsorted(self.times, start, "right") : np.searchsorted(self.times, end)]
        times = np.concatenate([[start], rows, [end]])
        return float(np.trapezoid(np.interp(times, self.times, self.values), times) / (end - start))

    @cached_property
    def breakpoints(self) -> NDArray[np.float64]:
        """The times between which the series is straight to 1 % of its range. No time step crosses one."""
        span = np.ptp(self.values)
        if not span:
            return np.empty(0)
        import shapely  # for its Douglas-Peucker simplification; a constant series needs no GIS library

        stretch = 1e3 / np.diff(self.times).min()  # makes the distance to a chord a vertical one
        line = shapely.linestrings(self.times * stretch, self.values / span)
        kept = shapely.get_coordinates(shapely.simplify(line, 0.01, preserve_topology=False))[:, 0]
        return self.times[np.isin(self.times * stretch, kept)]

    @property
    def turns(self) -> NDArray[np.float64]:
        """Another name for `breakpoints`."""
        return self.breakpoints


class Hyetograph:
    """Rain whose intensity holds from each row until the next. There is none before the first row.

    Parameters
    ----------
    times : array
        In s, increasing.
    rates : array
        The intensities in m/s: one for each time, or a row for each time with a column for each cell of a grid.

    Examples
    --------
    >>> Hyetograph([0, 600], [2e-5, 0]).mean(0, 1200)
    array([1.e-05])
    """

    def __init__(self, times: ArrayLike, rates: ArrayLike) -> None:
        self.times, rates = np.array(times, dtype=float, ndmin=1), np.atleast_1d(np.asarray(rates, dtype=float))
        if not len(self.times) or len(rates) != len(self.times) or not (np.diff(self.times) > 0).all():
            raise ValueError("a hyetograph needs times that increase, and a row of intensities for each")
        self.rates = rates.reshape(len(rates), -1)

    def mean(self, start: float, end: float) -> NDArray[np.float64]:
        """The exact mean intensity on each cell between two times, in m/s.

        Parameters
        ----------
        start, end : float
            In s.
        """
        rows = slice(max(int(np.searchsorted(self.times, start, "right")) - 1, 0), np.searchsorted(self.times, end))
        spans = np.diff(np.maximum(self.times[rows], start), append=end)
        return (spans[:, None] * self.rates[rows]).sum(axis=0) / (end - start)

    @cached_property
    def breakpoints(self) -> NDArray[np.float64]:
        """The times between which no cell's rain changes by more than 1 % of the hardest. No time step crosses one."""
        times, held, noticed = [], np.zeros(self.rates.shape[1]), 0.01 * self.rates.max()
        for time, rates in zip(self.times, self.rates, strict=True):
            if np.abs(rates - held).max() > noticed or rates.any() != held.any():
                times.append(time)
                held = rates
        return np.array(times)
