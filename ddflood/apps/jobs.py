"""What the commands that run a scenario share: reading it, and filling a folder with results."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any, Generic, NamedTuple

from ..core import interrupts
from ..core.errors import SimulationError
from ..core.progress import duration, reporter
from ..io.folder import SCENARIO, SUMMARY, Folder
from ..io.summary import write_summary
from ..scenario import files
from ..scenario.files import Scenario
from .checkpoint import CHECKPOINT

Place = str | PathLike[str] | None


@dataclass(frozen=True)
class Result:
    """A finished run. `summary` is what summary.json in `folder` holds."""

    folder: Path
    summary: dict[str, Any]


class Options(NamedTuple):
    overrides: Mapping[str, Any] | None
    overwrite: bool
    progress: bool


class Job(Generic[Scenario]):
    def __init__(self, path: Path, kind: type[Scenario], output: Place, options: Options) -> None:
        self._start, self._output, self._overwrite = perf_counter(), output, options.overwrite
        self.path, self.report = path, reporter(options.progress)
        self.scenario = files.load(path, options.overrides or {}, kind)
        self.name: str = dict(self.scenario)["name"]
        self.seconds: dict[str, float] = {}

    @property
    def elapsed(self) -> float:
        return perf_counter() - self._start

    def claim(self, names: Collection[str], resume: bool = False) -> None:
        """Check that these files may be written."""
        self._names, inputs = [*names, SCENARIO, SUMMARY], [self.path, *files.files_of(self.scenario)]
        output = None if self._output is None else Path(self._output)
        self.folder = Folder(output, self.name, self._names, inputs, self._overwrite, resume)

    @contextmanager
    def writing(self, kept: Collection[str] = ()) -> Iterator[Path]:
        stage = self.folder.open(kept)
        left = f"What was written so far is in {stage}"
        again = f"; to go on, add -o {self.folder.path} --resume" if CHECKPOINT in self._names else ""
        try:
            with interrupts.guard():
                (stage / SCENARIO).write_text(files.dumps(self.scenario), encoding="utf-8")
                yield stage
        except SimulationError as error:
            raise SimulationError(f"{error}\n{left}") from error
        except (RuntimeError, OSError) as error:  # netCDF reports a full disk as a RuntimeError
            raise SimulationError(f"{error}\n{left}{again}") from error
        except KeyboardInterrupt:
            self.report.say(left + again)
            raise

    def publish(self, crs: Any, **parts: Any) -> Result:
        seconds = {**self.seconds, "total": self.elapsed}
        parts = {"crs": crs and crs.to_string(), **parts, "seconds": seconds, "warnings": self.report.warnings}
        summary = write_summary(self.folder.stage / SUMMARY, self.name, self._names, **parts)
        interrupts.check()
        self.folder.publish()
        self.report.say(f"Done in {duration(seconds['total'])}. Results are in {self.folder.path}")
        return Result(self.folder.path, summary)
