"""Checkpoints: NumPy's zip of plain arrays, with a JSON header. One is replaced whole or not at all."""

from __future__ import annotations

import hashlib
import json
import os
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..flood.state import State
from ..flood.timeloop import RENEWAL
from ..scenario.files import leaves
from .flood.schema import Scenario
from .flood.study.study import Study

CHECKPOINT = "checkpoint.npz"
FORMAT_VERSION = 1
_WHOLE = 2**28  # bytes: of a larger input, only the length and this much of the beginning are compared
_LEAST_WAIT = 2.0  # s
_AFRESH = "Undo the change, or start again with --overwrite"


@dataclass(frozen=True)
class Checkpoint:
    """`parts` holds numbers and arrays: of the "mesh", "state", "recorder" and "report". At the start, none."""

    scenario: dict[str, Any]  # as `fingerprint` gives it
    parts: dict[str, dict[str, Any]] = field(default_factory=dict)

    def save(self, path: Path) -> None:
        header = json.dumps({"format_version": FORMAT_VERSION, "scenario": self.scenario})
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
        parts: dict[str, dict[str, Any]] = {}
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                header = json.loads(arrays["header"].item())
                version, scenario = header["format_version"], header["scenario"]
                for key in set(arrays) - {"header"}:
                    (part, name), value = key.split("/"), arrays[key]
                    parts.setdefault(part, {})[name] = value if value.ndim else value.item()
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path}: is damaged, or no checkpoint; start again with --overwrite") from error
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path}: has format_version {version}, and this ddflood reads {FORMAT_VERSION}; upgrade it"
            )
        return cls(scenario, parts)

    def continued(self, scenario: dict[str, Any]) -> dict[str, dict[str, Any]]:
        """The parts, for a scenario with no change but a later end."""
        for key in sorted(self.scenario.keys() | scenario.keys()):
            old, new = self.scenario.get(key), scenario.get(key)
            if old == new or (key == "time.end" and old and new and new > old):
                continue
            if isinstance(old, dict) or isinstance(new, dict):
                raise InputError(f"--resume: the file of {key} is not the one that the run began with. {_AFRESH}")
            was, now = ("its default" if value is None else json.dumps(value) for value in (old, new))
            raise InputError(f"--resume: {key} was {was}, and is now {now}; only time.end may grow. {_AFRESH}")
        return self.parts


class Checkpoints:
    """Saves one `every` so many seconds of the clock, or as often as costs 2 % of the time; and one at the end."""

    def __init__(
        self,
        folder: Path,
        scenario: dict[str, Any],
        study: Study,
        every: float | None,
        warnings: list[str],
        begun: bool,
    ) -> None:
        self._warnings = warnings
        self._path, self._scenario, self._study, self._every = folder / CHECKPOINT, scenario, study, every
        self._due = monotonic() + (every or _LEAST_WAIT)
        if not begun:
            Checkpoint(scenario).save(self._path)

    def offer(self, state: State, memory: Callable[[], dict[str, Any]]) -> None:
        if state.time < self._study.end and (state.steps % RENEWAL or monotonic() < self._due):
            return
        start, mesh = monotonic(), self._study.mesh
        cells = {"points": mesh.points, "triangles": mesh.triangles, "subdomains": mesh.subdomains}
        parts = {"mesh": cells | {"bed": self._study.ground.bed}, "state": state._packed(), "recorder": memory()}
        parts["report"] = {"warnings": np.array(self._warnings, dtype=str)}
        Checkpoint(self._scenario, parts).save(self._path)
        self._due = monotonic() + (self._every or max(_LEAST_WAIT, 50 * (monotonic() - start)))


def fingerprint(scenario: Scenario) -> dict[str, Any]:
    """The keys that are not at their defaults. A file counts by its contents, so it may be moved."""
    keys = {key: {"sha256": _digest(value)} if isinstance(value, Path) else value for key, value in leaves(scenario)}
    return json.loads(json.dumps(keys, default=str))


def _digest(path: Path) -> str:
    digest = hashlib.sha256()
    beside = (
        [path.with_suffix(suffix) for suffix in (".dbf", ".prj")] if path.suffix.lower() in (".shp", ".asc") else []
    )
    files = sorted(path.iterdir()) if path.is_dir() else [path, *beside]
    files = [file for file in files if file.is_file() and not file.name.endswith(".aux.xml")]
    for file in files:
        with file.open("rb") as stream:
            digest.update(stream.read(min(size := file.stat().st_size, _WHOLE // len(files))) + str(size).encode())
    return digest.hexdigest()
