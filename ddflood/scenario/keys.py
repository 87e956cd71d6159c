"""Putting the name of the scenario key into an error message."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from meshing import MeshingError

from ..core.errors import InputError

Entry = TypeVar("Entry")
Made = TypeVar("Made")


@contextmanager
def error_context(key: object) -> Iterator[None]:
    """Catch an InputError or MeshingError in a ``with`` block, and raise it as an InputError that starts with `key`."""
    try:
        yield
    except (InputError, MeshingError) as error:
        raise InputError(f"{key}: {error}") from error


def label(key: str, index: int, entry: Any) -> str:
    """Name an entry of a list of tables for a message, as in ``boundary[0] "river"``."""
    return f"{key}[{index}]" + (f' "{entry.name}"' if entry.name else "")


def each(key: str, entries: Sequence[Entry], make: Callable[[Entry], Made]) -> list[Made]:
    """Apply `make` to each entry of the list of tables `key`, and name the entry in any error about the input."""
    made = []
    for index, entry in enumerate(entries):
        with error_context(label(key, index, entry)):
            made.append(make(entry))
    return made
