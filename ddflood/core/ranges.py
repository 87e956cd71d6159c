"""The values that each quantity can plausibly have. One outside them is most likely in another unit, or no value."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Range(NamedTuple):
    """The plausible values of a quantity in its base `unit`, and the likely `cause` of one outside them."""

    low: float
    high: float
    unit: str
    cause: str


RANGES = {"manning": Range(0.005, 1.5, "s/m^(1/3)", "it may be a land-use code, or Strickler's K, which is 1/n")}


def check_range(quantity: str, values: ArrayLike, name: str, warn: Callable[[str], None]) -> None:
    """Warn if any of the `values` is implausible. `quantity` is a key of `RANGES`, and `name` says whose they are."""
    values = np.asarray(values, dtype=float)
    low, high, unit, cause = RANGES[quantity]
    if len(outside := values[(values < low) | (values > high)]):
        warn(f"{name}: {outside[0]:g} is outside the usual {low:g} to {high:g} {unit}; {cause}")
