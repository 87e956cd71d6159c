"""Reading numbers from the cells of a table: decimal marks, thousands marks, and marks for missing data."""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

# The form of a number, for each decimal mark. The other mark, a space or an apostrophe may stand between thousands.
_FORMS = {
    mark: re.compile(
        rf"[-+−]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} \xa0\u202f\u2009'’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+−]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_BLANK = re.compile(r"|-+|[–—?*.]|nan|#?n/?a|n\.a\.|null|none|missing|no ?data", re.I)
_NINES = re.compile(r"-99+(\.9+)?|9999+(\.9+)?|999\.9+|-?3276[78]|65535|-8888|-7777")


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with either decimal mark."""
    return any(form.fullmatch(cell) for form in _FORMS.values())


def is_blank(cell: str) -> bool:
    """Tell whether a cell is empty, or holds a word for missing data such as "NaN" or "n/a"."""
    return _BLANK.fullmatch(cell) is not None


def decimal_marks(cell: str) -> str:
    """Return the decimal marks with which a cell is a number: "." for 1.5, "," for 1.200,5, and both for 1.200."""
    return "".join(mark for mark, form in _FORMS.items() if form.fullmatch(cell))


def evident_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that some of the cells can only be read with."""
    return {marks for cell in cells if len(marks := decimal_marks(cell)) == 1}


def to_number(cell: str, mark: str) -> float:
    """Convert a cell that is a number with the decimal `mark`."""
    return float(re.sub(rf"[^-+\deE{mark}]", "", cell.replace("−", "-")).replace(",", "."))


def is_missing(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Tell which values are the usual marks for missing data, such as -9999, 999.9 or 1e30.

    Such a number counts as data if another value of the column comes near it, as a level of -95 cm does to -99.
    """
    distinct = np.unique(values[np.isfinite(values)])
    suspect = np.array([abs(value) >= 1e20 or bool(_NINES.fullmatch(f"{value:.10g}")) for value in distinct], bool)
    others = distinct[~suspect]
    return np.isin(values, [mark for mark in distinct[suspect] if not (others / mark > 0.8).any()])
