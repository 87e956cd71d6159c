"""The rows of the CSV files that are written, and CSV files that grow as a run goes."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..core.errors import InputError


def as_text(cell: Any) -> Any:
    """Put an apostrophe before text that starts like a formula, so that a spreadsheet does not run it."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" \n")[:1] in tuple("=+-@\t\r") else cell


def csv_row(cells: Iterable[Any]) -> str:
    """Format one row of a CSV file, with its line ending, as in RFC 4180.

    Text that holds a semicolon or a tab is quoted too, since many spreadsheets split unquoted text at those.

    Parameters
    ----------
    cells : iterable
        Text and numbers. None is an empty cell.

    Examples
    --------
    >>> csv_row([1.5, "shop;flat", None])
    '1.5,"shop;flat",\\r\\n'
    """
    texts = ("" if cell is None else str(cell) for cell in cells)
    return ",".join('"' + t.replace('"', '""') + '"' if re.search('[,;"\t\r\n]', t) else t for t in texts) + "\r\n"


class Table:
    """A CSV file whose first column is the time. A row is written whole or not at all, even on a full disk.

    Parameters
    ----------
    path : Path
        The file.
    header : iterable of str
        The names of the other columns.
    size : int
        The number of bytes of an existing file to keep and append to, or 0 to start a new file.

    Raises
    ------
    InputError
        If the file is shorter than `size`.
    """

    def __init__(self, path: Path, header: Iterable[str], size: int) -> None:
        if size and path.stat().st_size < size:
            raise InputError(f"{path}: is shorter than when the checkpoint was written; start again with --overwrite")
        self._file, self.size = path.open("r+b" if size else "wb", buffering=0), size
        self._rewind()
        if not size:
            self._write(["time", *header])

    def add(self, time: float, cells: Iterable[Any]) -> None:
        """Append a row, given its time in s and its other cells."""
        self._write([f"{time:.12g}", *cells])

    def _write(self, cells: Iterable[Any]) -> None:
        """Append a row, or undo the part that was written if that fails."""
        data = csv_row(cells).encode("utf-8")
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError:
            self._rewind()
            raise
        self.size = self._file.tell()

    def sync(self) -> None:
        """Wait until the rows are on the disk."""
        os.fsync(self._file.fileno())

    def close(self) -> None:
        """Close the file."""
        self._file.close()

    def _rewind(self) -> None:
        self._file.truncate(self._file.seek(self.size))
