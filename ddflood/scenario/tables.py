"""CSV files: series over time, and named points."""

import csv
import io
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..flood.series import Series
from .text import read_text
from .units import UNITS, factor

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)")  # but not a spreadsheet's #DIV/0!


@dataclass(frozen=True)
class Sheet:
    """The rows of a CSV file under its header, each with its line number. The header may be empty."""

    path: Path
    header: list[str]
    rows: list[tuple[int, list[str]]]

    @classmethod
    def read(cls, path: Path) -> "Sheet":
        """Titles, comments and empty rows are passed over. The data begin at the first row with two numbers."""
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
                return cls(path, rows[first - 1][1] if first else [], rows[first:])
        raise InputError(
            f"{path}: has no row with two numbers; separate the columns by commas, semicolons or tabs, "
            "and give times as numbers from the start, not as dates"
        )

    def column(self, *names: str) -> int | None:
        """The first of these columns that there is, in any letter case and with any unit after it."""
        titles = [re.sub(r"\s*[(\[].*", "", title).casefold() for title in self.header]
        return next((titles.index(name) for name in names if name in titles), None)

    def numbers(self, column: int, kind: str | None = None) -> NDArray[np.float64]:
        """With the header's unit, if a `kind` of quantity is given."""
        for line, row in self.rows:
            if not _NUMBER.fullmatch(row[column]):
                raise InputError(f'{self.path}: line {line}: "{row[column]}" in column {column + 1} is not a number')
        cells = [row[column] for _, row in self.rows]
        commas = [cell for cell in cells if "," in cell]
        if commas and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in commas):
            raise InputError(
                f'{self.path}: the comma in "{commas[0]}" may mark decimals or thousands; use a point, or none'
            )
        return np.array([float(cell.replace(",", ".")) for cell in cells]) * (self._scale(column, kind) if kind else 1)

    def _scale(self, column: int, kind: str) -> float:
        title = unicodedata.normalize("NFKC", self.header[column]) if self.header else ""
        if bracketed := re.search(r"[(\[](.+?)[)\]]", title) or re.search(r"([^_\s]+/\w+)$", title):
            if (scale := factor(bracketed[1], kind) or factor(bracketed[1].split()[0], kind)) is None:
                raise InputError(
                    f'{self.path}: the unit in "{title}" is no {kind}; use one of {", ".join(UNITS[kind])}'
                )
            return scale
        return factor(re.split(r"[_\s]", title)[-1], kind) or 1.0


def _first_of_data(rows: list[list[str]]) -> int | None:
    numbers = [sum(_NUMBER.fullmatch(cell) is not None for cell in row) for row in rows]
    first = next((i for i, count in enumerate(numbers) if count >= 2), None)
    while first and numbers[first - 1] and len(rows[first - 1]) > 1:
        first -= 1  # a row of data with a bad cell is no header
    return first


def read_series(value: float | Path, kind: str) -> Series:
    """A constant, or a CSV file of time and value."""
    if not isinstance(value, Path):
        return Series.of(value)
    sheet = Sheet.read(value)
    if (width := len(sheet.rows[0][1])) != 2:
        raise InputError(f"{value}: has {width} columns; a series has two, the time and the {kind}")
    time = int(any(re.match(r"time|t\b", title, re.IGNORECASE) for title in sheet.header[1:]))
    times, values = sheet.numbers(time, "time"), sheet.numbers(1 - time, kind)
    if (backwards := np.diff(times) <= 0).any():
        line, row = sheet.rows[int(np.argmax(backwards)) + 1]
        raise InputError(f"{value}: line {line}: the time {row[time]} is not after the one before it; sort the rows")
    if not (np.isfinite(times).all() and np.isfinite(values).all()):
        raise InputError(f"{value}: holds a number that is too large")
    return Series(times, values)


def read_points(path: Path) -> tuple[list[str], NDArray[np.float64]]:
    """The names and coordinates in a CSV file with the columns name (or id), x and y."""
    sheet = Sheet.read(path)
    name, x, y = sheet.column("name", "id"), sheet.column("x", "easting"), sheet.column("y", "northing")
    if name is None or x is None or y is None:
        raise InputError(
            f"{path}: needs the columns name (or id), x and y, but has: {', '.join(sheet.header) or 'no header'}"
        )
    return [row[name] for _, row in sheet.rows], np.stack([sheet.numbers(x), sheet.numbers(y)], axis=1)
