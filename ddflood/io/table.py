"""CSV files that grow as a run goes."""

import csv
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..core.errors import InputError


def as_text(cell: Any) -> Any:
    """Put an apostrophe before text that starts like a formula, so that a spreadsheet does not run it."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" \n")[:1] in tuple("=+-@\t\r") else cell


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
        self._rows = csv.writer(self)
        self._rewind()
        if not size:
            self._rows.writerow(["time", *header])

    def add(self, time: float, cells: Iterable[Any]) -> None:
        """Append a row, given its time in s and its other cells."""
        self._rows.writerow([f"{time:.12g}", *cells])

    def write(self, row: str) -> None:
        """Append a formatted row, or undo the part that was written if that fails. `csv.writer` calls this."""
        data = row.encode("utf-8")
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
