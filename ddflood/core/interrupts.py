"""Ctrl-C must end a run, wherever it lands.

Python drops a KeyboardInterrupt that is raised in a finaliser or a callback from C, and so do netCDF4's bare `except`
clauses. Other code turns it into another error. So it is noted too, and raised again.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

_own = threading.local()  # only the main thread hears signals


@contextmanager
def guard() -> Iterator[None]:
    """After a Ctrl-C, this can only end in KeyboardInterrupt. A handler that the caller has set is left alone."""
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours := usual and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, _note)
    try:
        check()
        yield
    finally:
        try:
            check()
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)
                _own.heard = False


def check() -> None:
    if getattr(_own, "heard", False):
        raise KeyboardInterrupt


def _note(*_: object) -> NoReturn:
    _own.heard = True
    raise KeyboardInterrupt
