"""Reading a scenario file, with overrides, and writing one."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import tomli_w
from pydantic import BaseModel, ValidationError

from ..core.errors import InputError
from ..io.text import read_text
from .common import FORMAT_VERSION
from .table import Table, UnknownKey
from .values import GisFile

Scenario = TypeVar("Scenario", bound=Table)

IN_FOLDER = "scenario.toml"
_OF_A_FILE = "crs", "layer", "where", "unit"

_PACKAGE = Path(__file__).parents[1]
_DATASETS = _PACKAGE / "datasets" if (_PACKAGE / "datasets").is_dir() else _PACKAGE.parent / "datasets"
_BUILT_IN = {"simulate": (_DATASETS, "district"), "transport": (_DATASETS / "transport", "plume")}  # and the default


def places() -> dict[str, Path]:
    """The built-in scenarios whose data have to be fetched."""
    return {path.parent.name: path for path in sorted(_DATASETS.glob(f"*/{IN_FOLDER}"))}


def locate(scenario: str | PathLike[str] | None, command: str = "simulate") -> Path:
    """The file of a scenario that is given by its path, its folder or its built-in name."""
    folder, default = _BUILT_IN[command]
    built_in = {path.stem: path for path in sorted(folder.glob("*.toml"))}
    if scenario is None:
        return built_in[default]
    if Path(scenario).is_file():
        return Path(scenario)
    if (Path(scenario) / IN_FOLDER).is_file():
        return Path(scenario) / IN_FOLDER
    if str(scenario) in built_in:
        return built_in[str(scenario)]
    if command == "simulate" and str(scenario) in places():
        raise InputError(
            f"{scenario}: its buildings and terrain are not part of ddflood. Run `ddflood fetch {scenario}`, which "
            f"downloads them into ./{scenario}, and then this command again"
        )
    problem = f"is a folder with no {IN_FOLDER}" if Path(scenario).is_dir() else "no such file"
    raise InputError(f"{scenario}: {problem}. Give a TOML file, or a built-in name: {', '.join(built_in)}")


def load(path: Path, overrides: Mapping[str, Any], kind: type[Scenario]) -> Scenario:
    try:
        tables = _parsed(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML: {error}. Text needs quotes, and decimals a point") from error
    for key, value in overrides.items():
        _override(tables, key, _from_here(deepcopy(value), path.parent))
    if isinstance(version := tables.get("format_version"), int) and version > FORMAT_VERSION:
        raise InputError(f"{path}: has format_version {version}, and this ddflood reads {FORMAT_VERSION}; upgrade it")
    try:
        scenario = kind.model_validate(tables, context={"folder": path.parent})
    except ValidationError as error:
        raise InputError("\n".join(f"{path}: {_explained(problem)}" for problem in error.errors()[:5])) from None
    return scenario if tables.get("name") else scenario.model_copy(update={"name": path.stem})


def _parsed(text: str) -> dict[str, Any]:
    """A Windows path between double quotes is seldom valid TOML, but its meaning is plain."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(re.sub(r'"[^"\n]*"', lambda string: re.sub(r"\\\\?", r"\\\\", string[0]), text))


def parse_override(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where VALUE is TOML, or else a bare string."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"--set {text}: write KEY=VALUE, as in --set mesh.max_area=20")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def dumps(scenario: Table) -> str:
    """As TOML, with absolute paths and bare numbers."""
    return tomli_w.dumps(_plain(scenario))


def leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Every dotted key of a scenario that is not at its default, with its value."""
    if isinstance(value, BaseModel):
        for name, item in value:
            if item != type(value).model_fields[name].default:
                yield from leaves(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and all(isinstance(item, BaseModel) for item in value):
        for index, item in enumerate(value):
            yield from leaves(item, f"{key}[{index}]")
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from leaves(item, f"{key}.{name}")
    else:
        yield key, value


def files_of(scenario: Table) -> list[Path]:
    return [value for _, value in leaves(scenario) if isinstance(value, Path)]


def _plain(value: Any) -> Any:
    if isinstance(value, GisFile) and not any(item for key, item in value if key != "file"):
        return str(value.file)
    if isinstance(value, BaseModel | dict):
        plain = {key: _plain(item) for key, item in dict(value).items()}
        return {key: item for key, item in plain.items() if item is not None and item not in ([], {})}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def _from_here(value: Any, folder: Path) -> Any:
    """An override may name a file from the working folder, as a shell completes it."""
    try:
        here = isinstance(value, str) and Path(value).suffix and Path(value).exists() and not (folder / value).exists()
    except OSError:
        return value
    return str(Path(value).resolve()) if here else value


def _override(tables: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. An entry of a list is picked by its number, from 0, or by its name."""
    parts = re.sub(r"\[(\w+)\]", r".\1", key).split(".")
    table: Any = tables
    for depth, part in enumerate(parts, start=1):
        place: Any = part
        if isinstance(table, list):
            names = [entry.get("name") if isinstance(entry, dict) else None for entry in table]
            if part not in names and not (part.isdecimal() and int(part) < len(table)):
                raise InputError(f"--set {key}: pick an entry by its name, or by a number from 0 to {len(table) - 1}")
            place = names.index(part) if part in names else int(part)
        elif not isinstance(table, dict):
            raise InputError(f"--set {key}: {'.'.join(parts[: depth - 1])} is a single value, with no keys in it")
        if depth < len(parts):
            if isinstance(table, dict) and isinstance(table.get(place), str) and parts[depth] in _OF_A_FILE:
                table[place] = {"file": table[place]}
            table = table[place] if isinstance(table, list) else table.setdefault(place, {})
    groups = [kind.alternatives for kind in Table.__subclasses__() if place in kind.alternatives]
    for rival in set().union(*groups):
        table.pop(rival, None)
    table[place] = value


def _explained(problem: Any) -> str:
    place, cause = list(problem["loc"]), problem.get("ctx", {}).get("error")
    if isinstance(cause, UnknownKey):
        place.append(cause.key)
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    if cause is not None:
        return f"{key}: {cause}"
    if problem["type"] == "missing":
        return f"{key}: is missing; add it"
    if problem["type"] == "model_type":
        return f"{key}: must be a table of keys, not {problem['input']!r}"
    if problem["type"] == "list_type" and isinstance(problem["input"], dict):
        table = ".".join(part for part in place if isinstance(part, str))
        return f"{key}: is a list of tables; write [[{table}]], with double brackets"
    return f"{key}: {problem['msg'].replace('Input should', 'must').replace('tuple', 'list')}, not {problem['input']!r}"
