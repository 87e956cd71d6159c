"""The output folder, in which nothing is lost by accident."""

import re
import time
from collections.abc import Collection, Iterable
from itertools import count
from pathlib import Path

from ..errors import InputError

SUMMARY = "summary.json"
SCENARIO = "scenario-as-run.toml"
_STAGE = "ddflood-incomplete"


class Folder:
    """A run writes into a subfolder, and moves its files up only when all are written.

    So a run that fails leaves earlier results whole, and its own cannot be taken for finished ones.
    """

    def __init__(
        self, path: Path | None, title: str, names: Collection[str], inputs: Iterable[Path], overwrite: bool
    ) -> None:
        """Only checks: nothing is made before `open`. With no path, a new folder is named after the title."""
        self._title, self._names, self._overwrite = title, names, overwrite
        self.path, self._fresh = path or Path("results"), path is None
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path}: is a file, where the output folder should be; choose another with -o")
        if self._fresh:
            return
        held = [name for name in (*names, _STAGE) if (self.path / name).exists()]
        # Running the scenario as it was run replaces it with itself.
        for source in inputs:
            if any(name != SCENARIO and source.samefile(self.path / name) for name in held):
                raise InputError(f"{source}: is an input, and a result would replace it; choose another folder with -o")
        if held and not overwrite:
            raise InputError(
                f"{self.path}: already holds {', '.join(held)}. Add --overwrite to replace them, or choose another"
            )

    def open(self) -> Path:
        """Make the folder. Returns the place to write in."""
        try:
            if self._fresh:
                self.path = self._new_folder()
            self.path.mkdir(parents=True, exist_ok=True)
            self.stage.mkdir(exist_ok=self._overwrite)
            for name in self._names:
                (self.stage / name).unlink(missing_ok=True)
        except OSError as error:
            raise InputError(
                f"{error.filename}: cannot write there: {error.strerror}; choose another folder with -o"
            ) from error
        return self.stage

    @property
    def stage(self) -> Path:
        return self.path / _STAGE

    def publish(self) -> None:
        """The summary goes first and comes last, as the mark of a whole set."""
        (self.path / SUMMARY).unlink(missing_ok=True)
        for name in sorted(self._names, key=lambda name: name == SUMMARY):
            (self.stage / name).replace(self.path / name)
        if not any(self.stage.iterdir()):
            self.stage.rmdir()

    def _new_folder(self) -> Path:
        stem = "-".join([*re.findall(r"\w+", self._title.lower())[:5], time.strftime("%Y%m%d-%H%M%S")])[-120:]
        self.path.mkdir(exist_ok=True)
        for number in count(1):
            try:
                (path := self.path / (stem if number == 1 else f"{stem}-{number}")).mkdir()
            except FileExistsError:
                continue
            break
        return path
