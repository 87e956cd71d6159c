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
from ..flood.results.exposure import COLUMNS
from ..flood.results.final_maps import EXPOSURE


@dataclass(frozen=True)
class Results:
    folder: Path
    summary: dict[str, Any]

    @classmethod
    def read(cls, folder: Path) -> "Results":
        if not (folder / SUMMARY).is_file():
            if (folder / STAGE).is_dir():
                raise InputError(f"{folder}: its run has not ended; finish it with `ddflood simulate --resume`")
            raise InputError(f"{folder}: holds no {SUMMARY}; name the folder that `ddflood simulate` wrote")
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        if (version := summary["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{folder}: has format_version {version}, and this ddflood reads {FORMAT_VERSION}; upgrade it"
            )
        if "species" in summary:
            raise InputError(f"{folder}: is from `ddflood transport`, which has no report; see its PNG and CSV files")
        if "volume" not in summary:
            raise InputError(f"{folder}: holds no flood; run `ddflood simulate` first")
        return cls(folder, summary)

    def columns(self, name: str) -> dict[str, Vector]:
        """Of a table over time; none if the run did not write it."""
        header, *rows = self._rows(name)
        return dict(zip(header, np.array(rows, dtype=float).reshape(len(rows), len(header)).T, strict=True))

    def most_exposed(self, count: int, least: float) -> list[dict[str, Any]]:
        """The buildings with the deepest water, if over `least`. Each has its own "attributes" that are not empty."""
        header, *rows = self._rows(f"{EXPOSURE}.csv")
        ours, depth = len(COLUMNS), COLUMNS.index("max_depth")
        rows = sorted((row for row in rows if float(row[depth]) > least), key=lambda row: -float(row[depth]))
        return [
            {name: float(cell or "nan") for name, cell in zip(COLUMNS, row, strict=False)}
            | {"attributes": [(_typed(k), _typed(v)) for k, v in zip(header[ours:], row[ours:], strict=True) if v]}
            for row in rows[:count]
        ]

    def _rows(self, name: str) -> list[list[str]]:
        if name not in self.summary["files"]:
            return [[]]
        with (self.folder / name).open(newline="", encoding="utf-8-sig") as file:
            return list(csv.reader(file))


def _typed(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return cell[1:] if cell[:2] in ("'=", "'+", "'-", "'@") else cell
