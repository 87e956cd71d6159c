"""Numbers with units.

`UNITS` lists, for each kind of quantity, the factor that converts each unit to the base unit. The base unit is the
first of its kind, and is the unit of a number that is written without one.
"""

import re
from typing import Any

MM_PER_HOUR = 1e-3 / 3600  # m/s

_FOOT, _YEAR = 0.3048, 365.25 * 86400

UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600,
             "d": 86400, "day": 86400, "week": 7 * 86400, "yr": _YEAR, "year": _YEAR},
    "length": {"m": 1, "cm": 0.01, "mm": 0.001, "km": 1000, "ft": _FOOT, "feet": _FOOT, "in": 0.0254,
               "inch": 0.0254, "inche": 0.0254, "metre": 1, "meter": 1},
    "area": {"m2": 1, "ha": 1e4, "km2": 1e6, "ft2": _FOOT**2},
    "discharge": {"m3/s": 1, "m3s": 1, "cumec": 1, "cms": 1, "l/s": 1e-3, "ls": 1e-3, "lps": 1e-3,
                  "m3h": 1 / 3600, "m3/h": 1 / 3600, "cfs": _FOOT**3, "ft3/s": _FOOT**3},
    "intensity": {"mm/h": 1, "mmh": 1, "mmhr": 1, "mmph": 1, "mm/min": 60, "mm/d": 1 / 24, "in/h": 25.4, "m/s": 3.6e6},
    "speed": {"m/s": 1, "km/h": 1 / 3.6, "kt": 1852 / 3600, "knot": 1852 / 3600, "mph": 5280 * _FOOT / 3600},
    "diffusivity": {"m2/s": 1, "cm2/s": 1e-4, "ft2/s": _FOOT**2},
    "mass": {"kg": 1, "g": 1e-3, "mg": 1e-6, "t": 1e3, "tonne": 1e3, "lb": 0.45359237},
    "emission": {"kg/s": 1, "g/s": 1e-3, "mg/s": 1e-6, "kg/min": 1 / 60, "kg/h": 1 / 3600, "g/h": 1e-3 / 3600,
                 "kg/d": 1 / 86400, "t/d": 1e3 / 86400},
    "concentration": {"kg/m3": 1, "g/l": 1, "g/m3": 1e-3, "mg/l": 1e-3, "mg/m3": 1e-6, "ug/l": 1e-6, "ug/m3": 1e-9},
}  # fmt: skip

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d.,\s][^.,]*)?")


def factor(unit: str, kind: str) -> float | None:
    """Look up the factor that converts a unit to the base unit of its kind.

    Parameters
    ----------
    unit : str
        The unit, in any letter case. Plurals and spellings such as "m³/s", "mm h-1" and "mm per hour" are understood.
    kind : str
        A key of `UNITS`.

    Returns
    -------
    float or None
        The factor, or None if this is no unit of that kind.
    """
    name = re.sub(r"[ .]([a-z]+)\^?-1$", r"/\1", unit.lower().strip()).replace(" per ", "/")
    name = name.translate(str.maketrans("²³µμ", "23uu", " ^"))
    if known := UNITS[kind].get(name) or (UNITS[kind].get(name.removesuffix("s")) if len(name) > 2 else None):
        return known
    if kind == "intensity" and (ratio := re.fullmatch(r"(\w+)/([1-9]\d*)?([a-z]+)", name)):  # any length over any time
        length, time = factor(ratio[1], "length"), factor(ratio[3], "time")
        return 3.6e6 * length / (time * int(ratio[2] or 1)) if length and time else None
    return None


def looks_like_quantity(text: str) -> bool:
    """Tell whether a text is a number, with or without a unit, as opposed to the name of a file."""
    return _QUANTITY.fullmatch(text) is not None


def quantity(value: Any, kind: str) -> Any:
    """Convert a text such as "25 min" to a number in the base unit of its kind.

    Parameters
    ----------
    value : object
        Anything but a string is returned unchanged, for the caller to validate.
    kind : str
        A key of `UNITS`.

    Returns
    -------
    float or object
        The number, or the unchanged value.

    Raises
    ------
    ValueError
        If the text is not a number with an optional unit of that kind.

    Examples
    --------
    >>> quantity("25 min", "time")
    1500.0
    """
    if not isinstance(value, str):
        return value
    match = _QUANTITY.fullmatch(value)
    scale = (factor(match[2], kind) if match[2] else 1.0) if match else None
    if match is None or scale is None:
        raise ValueError(f'"{value}" is no {kind}; write a number, or a number and one of {", ".join(UNITS[kind])}')
    return float(match[1]) * scale
