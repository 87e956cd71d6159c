"""Naming the scenario key that a problem came from."""

from collections.abc import Iterator
from contextlib import contextmanager

from meshing import MeshingError

from ..errors import InputError


@contextmanager
def blame(key: object) -> Iterator[None]:
    """Put `key` before the message of any bad input met inside."""
    try:
        yield
    except (InputError, MeshingError) as error:
        raise InputError(f"{key}: {error}") from error
