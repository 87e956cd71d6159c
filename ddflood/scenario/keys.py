"""Naming the scenario key that a problem came from."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from meshing import MeshingError

from ..core.errors import InputError

Entry = TypeVar("Entry")
Made = TypeVar("Made")


@contextmanager
def error_context(key: object) -> Iterator[None]:
    """Put `key` before the message of any bad input met inside."""
    try:
        yield
    except (InputError, MeshingError) as error:
        raise InputError(f"{key}: {error}") from error


def label(key: str, index: int, entry: Any) -> str:
    """For an entry of a list of tables."""
    return f"{key}[{index}]" + (f' "{entry.name}"' if entry.name else "")


def each(key: str, entries: Sequence[Entry], make: Callable[[Entry], Made]) -> list[Made]:
    """What `make` makes of each entry of a list of tables."""
    made = []
    for index, entry in enumerate(entries):
        with error_context(label(key, index, entry)):
            made.append(make(entry))
    return made
