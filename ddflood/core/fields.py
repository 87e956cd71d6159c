"""Evaluating coefficients, which users give as numbers, as functions of the coordinates, or as sequences of those.

A function takes one array for each axis. If it has a parameter named `t`, it also gets the time. The functions that
evaluate a field take these arguments:

- `field`: the coefficient, as the user gave it.
- `x`: the points, as one array for each axis, all of the same shape.
- `t`: the time, in s.
- `name`: what an error message calls the field, such as "the diffusivity".

They raise ValueError if a value is NaN or infinite, or if the field has the wrong shape or number of components.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from inspect import signature
from typing import Any, TypeVar

import numpy as np

from preconditioners.compiled import Vector

Field = Any
Points = Sequence[Vector] | Vector  # an array for each axis, all of one shape
Made = TypeVar("Made")


def varies(*fields: Field) -> bool:
    """Tell whether any of the fields depends on the time."""
    return any(varies(*field) if isinstance(field, list | tuple) else _takes_time(field) for field in fields)


def cached(make: Callable[[float], Made], *inputs: Field) -> Callable[[float], Made]:
    """Cache a function of time that is computed from the fields `inputs`.

    If none of them depends on the time, `make` is called only once. Otherwise its last three results are kept, which
    covers the times that one step needs.
    """
    remembered = lru_cache(3)(make)
    return remembered if varies(*inputs) else lambda _: remembered(0.0)


def is_zero(field: Field) -> bool:
    """Tell whether a field is the constant zero. A function never counts as zero."""
    if isinstance(field, list | tuple):
        return all(map(is_zero, field))
    return not (callable(field) or np.any(field))


def scalar(field: Field, x: Points, t: float, name: str) -> Vector:
    """Evaluate a scalar field. A constant is returned as one number, not as an array with the shape of the points."""
    return _single(_values(field, x, t, name), name)


def sampled(field: Field, x: Points, name: str, t: float = 0.0) -> Vector:
    """Evaluate a scalar field as an array with one value for each point, even if it is constant."""
    return scalar(field, x, t, name) * np.ones(x[0].shape)


def vector(field: Field, x: Points, t: float, name: str) -> list[Vector]:
    """Evaluate a vector field, and return one component for each axis. A single value is allowed in 1D, or if 0."""
    values = _values(field, x, t, name)
    if not isinstance(values, list) and (len(x) == 1 or not values.any()):
        return [values] * len(x)
    return [_single(part, name) for part in _for_each_axis(values, len(x), name)]


def tensor(field: Field, x: Points, t: float, name: str) -> dict[tuple[int, int], Vector]:
    """Evaluate a tensor field, and return its entries by (row, column).

    The field is a single value (isotropic), one value for each axis (diagonal), or a list of rows. In the first two
    cases, only the diagonal entries are returned.
    """
    values = _values(field, x, t, name)
    rows = _for_each_axis(values, len(x), name) if isinstance(values, list) else [values] * len(x)
    if not any(isinstance(row, list) for row in rows):
        return {(a, a): row for a, row in enumerate(rows)}
    rows = [_for_each_axis(row, len(x), f"each row of {name}") for row in rows]
    return {(a, b): _single(entry, name) for a, row in enumerate(rows) for b, entry in enumerate(row)}


def refuse(bad: Any, x: Points, complaint: str) -> None:
    """Raise ValueError if the mask `bad` is true anywhere. The message is the `complaint` and the first such point."""
    if np.any(bad):
        first = np.unravel_index(np.argmax(np.broadcast_to(bad, x[0].shape)), x[0].shape)
        raise ValueError(f"{complaint} at ({', '.join(f'{axis[first]:.8g}' for axis in x)})")


def _takes_time(field: Field) -> bool:
    try:
        return callable(field) and "t" in signature(field).parameters
    except ValueError:  # a compiled function has no signature
        return False


def _values(field: Field, x: Points, t: float, name: str, axes: int = 0) -> Any:
    """Evaluate a field to an array, or to nested lists of arrays if it has components.

    An array with more than `axes` dimensions is taken to be a list of components.
    """
    if callable(field):
        # A transport solution may serve as a field. Its `unmasked` has values inside obstacles too, instead of NaN.
        function: Any = getattr(field, "unmasked", field)
        try:
            values = function(*x, t=t) if _takes_time(field) else function(*x)
        except TypeError as error:
            if error.__traceback__ and error.__traceback__.tb_next:
                raise
            raise TypeError(f"{name} must take {', '.join('xyz'[: len(x)])}, and may take a time named t") from error
        return _values(values, x, t, name, x[0].ndim)
    if isinstance(field, list | tuple) or np.ndim(field) > axes:
        return [_values(part, x, t, name, axes) for part in field]
    values = np.asarray(field, dtype=float)
    if values.ndim and values.shape != x[0].shape:
        if values.shape == (len(x),) * values.ndim:  # the function returned one vector or tensor for all points
            return _values(values, x, t, name)
        raise ValueError(f"{name} gave an array of shape {values.shape}, for coordinates of shape {x[0].shape}")
    refuse(~np.isfinite(values), x, f"{name} is NaN or infinite")
    return values


def _single(values: Any, name: str) -> Vector:
    if isinstance(values, list):
        raise ValueError(f"{name} has {len(values)} values where one is needed")
    return values


def _for_each_axis(values: Any, count: int, name: str) -> list[Any]:
    if not isinstance(values, list) or len(values) != count:
        raise ValueError(f"{name} needs a component for each of the {count} axes")
    return values
