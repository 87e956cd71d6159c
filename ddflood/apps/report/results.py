"""Reading a folder of results."""

import csv
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from preconditioners.compiled import Vector

from ...core.errors import InputError
from ...io import FORMAT_VERSION
from ...io.folder import STAGE, SUMMARY
from ..maps import concentration_files
from .pictures import png_url


@dataclass(frozen=True)
class Results:
    """The folder of a finished run, with the contents of its summary.json."""

    folder: Path
    summary: dict[str, Any]

    @classmethod
    def read(cls, folder: Path) -> "Results":
        """Read the summary. Raise `InputError` if the folder holds no finished run that this version can read."""
        if not (folder / SUMMARY).is_file():
            if (folder / STAGE).is_dir():
                raise InputError(f"{folder}: its run has not ended; finish it by adding --resume to its command")
            raise InputError(f"{folder}: holds no {SUMMARY}; name the folder that a run wrote")
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        if (version := summary["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{folder}: has format_version {version}, and this ddflood reads {FORMAT_VERSION}; upgrade it"
            )
        if not summary.keys() & {"volume", "species"}:
            raise InputError(f"{folder}: holds no flood and no transport run; run `ddflood simulate` first")
        return cls(folder, summary)

    def columns(self, name: str) -> dict[str, Vector]:
        """Read a CSV file of numbers as columns by name. There are none if the run did not write it."""
        header, *rows = self.rows(name)
        return dict(zip(header, np.array(rows, dtype=float).reshape(len(rows), len(header)).T, strict=True))

    def concentration_picture(self, species: str) -> str:
        """Return the PNG map that the run drew of a species, as a data URL."""
        return png_url((self.folder / concentration_files([species])[1]).read_bytes())

    def rows(self, name: str) -> list[list[str]]:
        """Read a CSV file as text, with its header first. If the run did not write it, there is an empty header."""
        if name not in self.summary["files"]:
            return [[]]
        with (self.folder / name).open(newline="", encoding="utf-8-sig") as file:
            return list(csv.reader(file))
