"""Reading CSV files as spreadsheets and data loggers write them: the header, the rows, and the units of columns."""

import csv
import io
import re
import unicodedata
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..core.units import UNITS, factor
from .dates import is_clock, is_date
from .text import read_text

_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)")  # a spreadsheet's error, such as #DIV/0!, is no comment


@dataclass(frozen=True)
class Sheet:
    """The cells of a CSV file, as text. Columns that have no data are left out.

    Attributes
    ----------
    path : pathlib.Path
        The file, for error messages.
    header : list of str
        The title of each column, or an empty list if the file has no header.
    rows : list of (int, list of str)
        The line number and the cells of each row of data.
    """

    path: Path
    header: list[str]
    rows: list[tuple[int, list[str]]]

    @classmethod
    def read(cls, path: Path) -> "Sheet":
        """Read a file whose columns are separated by semicolons, tabs or commas.

        The data begin at the first row with two numbers or times. Comments, empty rows and the lines above the header
        are skipped. InputError is raised if there is no such row.
        """
        text = read_text(path)
        for delimiter in ";\t,":
            try:
                reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
                rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
            except csv.Error as error:
                raise InputError(f"{path}: is not a CSV file: {error}") from error
            rows = [(line, row) for line, row in rows if any(row) and not _COMMENT.match(row[0])]
            if (first := _first_of_data([row for _, row in rows])) is not None:
                used = sorted({i for _, row in rows[first:] for i, cell in enumerate(row) if cell})
                rows = [(line, [row[i] if i < len(row) else "" for i in used]) for line, row in rows]
                return cls(path, _header([row for _, row in rows[:first]]), rows[first:])
        raise InputError(f"{path}: has no row with two numbers; separate the columns by commas, semicolons or tabs")

    @property
    def titles(self) -> list[str]:
        """The title of each column, with Unicode variants such as ³ normalised; or empty strings if there are none."""
        return [unicodedata.normalize("NFKC", title) for title in self.header] or [""] * len(self.rows[0][1])

    def column(self, *names: str) -> int | None:
        """Find the column for the first of the lower-case `names` that is a title, ignoring its case and its unit."""
        titles = [re.sub(r"\s*[(\[].*", "", title).casefold() for title in self.header]
        return next((titles.index(name) for name in names if name in titles), None)

    def numbers(self, column: int, kind: str | None = None) -> NDArray[np.float64]:
        """Read a column as numbers, with a decimal point or a decimal comma.

        If a `kind` of quantity is given, they are converted from the unit in the title to the base unit. InputError is
        raised for a cell that is not a number, and for a column in which the commas could also mark thousands.
        """
        for line, row in self.rows:
            if not is_number(row[column]):
                raise InputError(f'{self.path}: line {line}: "{row[column]}" in column {column + 1} is not a number')
        cells = [row[column] for _, row in self.rows]
        commas = [cell for cell in cells if "," in cell]
        if commas and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in commas):
            raise InputError(
                f'{self.path}: the comma in "{commas[0]}" may mark decimals or thousands; use a point, or none'
            )
        values = np.array([float(cell.replace(",", ".").replace("−", "-")) for cell in cells])
        if not np.isfinite(values).all():
            raise InputError(
                f"{self.path}: line {self.rows[int(np.argmin(np.isfinite(values)))][0]}: too large a number"
            )
        return values * (self.unit(column, kind)[1] if kind else 1)

    def unit(self, column: int, *kinds: str) -> tuple[str | None, float]:
        """Find the unit in a column's title, as in "Q (l/s)" or "rain_mm_h".

        Return which of the `kinds` of quantity it is of, and its factor to the base unit; or None and 1 if the title
        has no unit. InputError is raised if it clearly has one, but of none of these kinds.
        """
        title = self.titles[column]
        if plain := re.search(r"[(\[](.+?)[)\]]", title) or re.search(r"([^_\s]+/\w+)$", title):
            spellings = [plain[1], *plain[1].split()[:1]]
        else:
            words = [word for word in re.split(r"[_\s]", title) if word.lower() != "per"]
            spellings = [" ".join(words[-2:]), "/".join(words[-2:]), words[-1]] if words else []
        for spelling, kind in product(spellings, kinds):
            if scale := factor(spelling, kind):
                return kind, scale
        if plain:
            known = ", ".join(UNITS[kinds[0]])
            raise InputError(f'{self.path}: the unit in "{title}" is no {kinds[0]}; use one of {known}')
        return None, 1.0


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with a decimal point or a decimal comma."""
    return _NUMBER.fullmatch(cell) is not None


def _header(above: list[list[str]]) -> list[str]:
    """Find the titles among the rows above the data.

    They are the last row. But if that row holds only units, they are the row before it, with those units appended.
    """
    if len(above) < 2 or not all(above[-2]):
        return above[-1] if above else []
    units = [cell.strip("()[]-– ") for cell in above[-1]]
    kinds = UNITS.keys() - {"mass"}  # a title "t" means time, not tonnes
    if not all(not unit or any(factor(unit, kind) for kind in kinds) for unit in units):
        return above[-1]
    return [
        f"{title} ({unit})" if unit and "(" not in title else title
        for title, unit in zip(above[-2], units, strict=True)
    ]


def _first_of_data(rows: list[list[str]]) -> int | None:
    """Return the index of the first row of data, or None if no row has two numbers or times."""
    numbers = [sum(is_number(cell) + (is_date(cell) or is_clock(cell)) for cell in row) for row in rows]
    first = next((i for i, count in enumerate(numbers) if count >= 2), None)
    while first and numbers[first - 1] and len(rows[first - 1]) > 1:
        first -= 1  # a row with one number is data with a bad cell, and must not be taken for the header
    return first


def read_points(path: Path) -> tuple[list[str], NDArray[np.float64]]:
    """Read named points from a CSV file.

    Parameters
    ----------
    path : pathlib.Path
        A file with the columns name (or id), x (or easting) and y (or northing).

    Returns
    -------
    names : list of str
    points : ndarray, shape (n, 2)

    Raises
    ------
    InputError
        If a column is missing, or a coordinate is not a number.
    """
    sheet = Sheet.read(path)
    name, x, y = sheet.column("name", "id"), sheet.column("x", "easting"), sheet.column("y", "northing")
    if name is None or x is None or y is None:
        raise InputError(
            f"{path}: needs the columns name (or id), x and y, but has: {', '.join(sheet.header) or 'no header'}"
        )
    return [row[name] for _, row in sheet.rows], np.stack([sheet.numbers(x), sheet.numbers(y)], axis=1)
