"""The checkpoint file: a NumPy archive of named arrays, with a JSON header. docs/results.md lists its keys."""

from __future__ import annotations

import json
import os
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError

CHECKPOINT = "checkpoint.npz"
CHECKPOINT_VERSION = 2

Parts = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Checkpoint:
    """All that a run needs to go on from one of its steps.

    Attributes
    ----------
    command : str
        The command that wrote it: "simulate" or "transport".
    scenario : dict
        The scenario's keys and values, against which a resumed run is checked.
    parts : dict of dict
        Numbers and arrays. ``parts[part][name]`` is stored under the key ``part/name``. The checkpoint that is
        written before the first step has no parts.
    version : int
        The format in which it was stored. Converting the parts of an older format is left to the caller.
    """

    command: str
    scenario: dict[str, Any]
    parts: Parts = field(default_factory=dict)
    version: int = CHECKPOINT_VERSION

    def save(self, path: Path) -> None:
        """Write the file. An earlier checkpoint at `path` is replaced only once this one is whole on the disk."""
        header = json.dumps({"format_version": self.version, "command": self.command, "scenario": self.scenario})
        arrays = {f"{part}/{name}": value for part, values in self.parts.items() for name, value in values.items()}
        draft = path.with_suffix(".part")
        try:
            with draft.open("wb") as file:
                np.savez(file, header=header, **arrays)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    @classmethod
    def load(cls, path: Path) -> Checkpoint:
        """Read a checkpoint of this format or an older one. Arrays with no axes become Python numbers.

        Raises
        ------
        InputError
            If the file is damaged, or has a newer format.
        """
        parts: Parts = {}
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                header = json.loads(arrays["header"].item())
                version, scenario = int(header["format_version"]), header["scenario"]
                for key in [key for key in arrays if key != "header"] if version <= CHECKPOINT_VERSION else ():
                    (part, name), value = key.split("/", 1), arrays[key]
                    parts.setdefault(part, {})[name] = value if value.ndim else value.item()
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path}: is damaged, or no checkpoint; start again with --overwrite") from error
        if version > CHECKPOINT_VERSION:
            raise InputError(
                f"{path}: has format_version {version}, and this ddflood reads {CHECKPOINT_VERSION}; upgrade it"
            )
        return cls(header.get("command", "simulate"), scenario, parts, version)  # only floods wrote format 1
