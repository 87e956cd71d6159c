"""The output folder, in which nothing is lost by accident."""

import re
import shutil
import time
from collections.abc import Collection, Iterable
from itertools import count
from pathlib import Path

from ..core.errors import InputError
from .checkpoint import CHECKPOINT

SUMMARY = "summary.json"
SCENARIO = "scenario-as-run.toml"
REPORT = "report.html"
STAGE = "ddflood-incomplete"


class Folder:
    """A run writes into a subfolder, and moves its files up only when all are written.

    So a run that fails leaves earlier results whole, and its own cannot be taken for finished ones.
    """

    def __init__(
        self,
        path: Path | None,
        title: str,
        names: Collection[str],
        inputs: Iterable[Path],
        overwrite: bool,
        resume: bool,
    ) -> None:
        """Only checks: nothing is made before `open`. With no path, a new folder is named after the title."""
        if resume and (overwrite or path is None):
            raise InputError("--resume needs the folder of the run in -o, and no --overwrite")
        self._title, self._names, self._reuse = title, names, overwrite or resume
        self.path, self._fresh = path or Path("results"), path is None
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path}: is a file, where the output folder should be; choose another with -o")
        self.checkpoint: Path | None = None  # to resume from
        if self._fresh:
            return
        held = [name for name in (*names, STAGE) if (self.path / name).exists()]
        # Running the scenario as it was run replaces it with itself.
        for source in inputs:
            if any(name != SCENARIO and source.samefile(self.path / name) for name in held):
                raise InputError(f"{source}: is an input, and a result would replace it; choose another folder with -o")
        if resume:
            found = [place / CHECKPOINT for place in (self.stage, self.path) if (place / CHECKPOINT).exists()]
            self.checkpoint = next(iter(found), None)
        if not held or overwrite or self.checkpoint or (resume and held == [STAGE]):
            return
        if resume:
            raise InputError(
                f"--resume: {self.path} holds results, but no checkpoint to go on from. It has been deleted, or the "
                "results are from a version or a command that writes none. Run from the start, with --overwrite"
            )
        listed, go_on = (
            ", ".join(held[:3]) + " and more" * (len(held) > 3),
            "or --resume to go on, " * (CHECKPOINT in names),
        )
        raise InputError(
            f"{self.path}: already holds {listed}. Add --overwrite to replace them; {go_on}or choose another folder"
        )

    def open(self, kept: Collection[str] = ()) -> Path:
        """Make the folder. Returns the place to write in, which has the checkpoint and the files `kept` with it."""
        try:
            if self._fresh:
                self.path = self._new_folder()
            self.path.mkdir(parents=True, exist_ok=True)
            self.stage.mkdir(exist_ok=self._reuse)
            kept = [*kept, CHECKPOINT] if kept else []
            for name in sorted(set(self._names) - set(kept), key=lambda name: name != CHECKPOINT):
                (self.stage / name).unlink(missing_ok=True)
            for name in kept:  # the results of a run that had ended stay whole until this one has
                if self.checkpoint != self.stage / CHECKPOINT or not (self.stage / name).exists():
                    shutil.copyfile(self.path / name, self.stage / "copy.part").replace(self.stage / name)
        except FileNotFoundError as error:
            raise InputError(f"{error.filename}: is missing; start again with --overwrite") from error
        except OSError as error:
            raise InputError(
                f"{error.filename}: cannot write there: {error.strerror}; choose another folder with -o"
            ) from error
        return self.stage

    @property
    def stage(self) -> Path:
        return self.path / STAGE

    def publish(self) -> None:
        """The summary goes first and comes last, as the mark of a whole set."""
        if CHECKPOINT in self._names and any(
            (self.path / name).exists() for name in self._names if name.endswith(".nc")
        ):
            (self.path / REPORT).unlink(missing_ok=True)  # it shows the results that are being replaced
        (self.path / SUMMARY).unlink(missing_ok=True)
        for name in sorted(self._names, key=lambda name: (name == SUMMARY, name == CHECKPOINT)):
            (self.stage / name).replace(self.path / name)
        for draft in self.stage.glob("*.part"):
            draft.unlink()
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
