"""Writing the output folder so that it has a scenario file only when all of its data are there."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from ...core.errors import InputError
from .scenarios import BUILDINGS, LAND, SCENARIO, TERRAIN

ATTRIBUTION = "ATTRIBUTION.txt"


def check(folder: Path, inputs: Iterable[Path], overwrite: bool) -> None:
    """Raise InputError if writing to the folder would replace an input, or an earlier fetch without `overwrite`."""
    if files := [path for path in (folder, *folder.parents) if path.exists() and not path.is_dir()]:
        raise InputError(f"{files[0]}: is a file, where a folder should be; choose another with -o")
    held = [name for name in (SCENARIO, BUILDINGS, TERRAIN, LAND, ATTRIBUTION) if (folder / name).exists()]
    for source in inputs:
        if any(source.samefile(folder / name) for name in held):
            raise InputError(f"{source}: is an input, and would be replaced; choose another folder with -o")
    if held and not overwrite:
        raise InputError(
            f"{folder}: already holds {', '.join(held)}. Add --overwrite to replace them, or choose another with -o"
        )


@contextmanager
def atomic_folder(folder: Path) -> Iterator[Path]:
    """Yield a temporary folder to write in, and move its files into `folder` if the block succeeds.

    The old scenario file is removed first and the new one is moved last, so it never stands beside mixed data.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = TemporaryDirectory(prefix="ddflood-incomplete-", dir=folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}; choose another folder with -o") from error
    with stage:
        yield Path(stage.name)
        (folder / SCENARIO).unlink(missing_ok=True)
        for file in sorted(Path(stage.name).iterdir(), key=lambda file: file.name == SCENARIO):
            file.replace(folder / file.name)
