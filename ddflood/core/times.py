"""Evenly spaced times, for time steps and for output frames."""

import numpy as np


def times_to(end: float, interval: float) -> list[float]:
    """List the multiples of an interval that come before an end, and then the end itself.

    Parameters
    ----------
    end : float
        The last time, in s.
    interval : float
        The spacing, in s. A multiple that misses the end only by rounding is left out.

    Returns
    -------
    list of float
        Increasing times in s. Time 0 is not among them.

    Examples
    --------
    >>> times_to(10, 4.0)
    [4.0, 8.0, 10.0]
    """
    return [*(interval * np.arange(1, np.ceil(end / interval * (1 - 1e-8)))).tolist(), float(end)]
