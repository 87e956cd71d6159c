"""Making sure that Ctrl-C ends a run, whatever code is running when it is pressed.

Python drops a KeyboardInterrupt that is raised in a finaliser or in a callback from C, and so do netCDF4's bare
`except` clauses. Other code turns it into another error. So the signal is also recorded, and `check` raises it again.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

_thread = threading.local()  # only the main thread receives signals, so only it is interrupted


@contextmanager
def guard() -> Iterator[None]:
    """Record Ctrl-C inside a ``with`` block, which then ends in KeyboardInterrupt even if the first one was swallowed.

    If the program has installed a signal handler of its own, that handler is left in place.
    """
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours := usual and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, _on_sigint)
    try:
        check()
        yield
    finally:
        try:
            check()
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)
                _thread.interrupted = False


def check() -> None:
    """Raise KeyboardInterrupt if Ctrl-C has been pressed inside a `guard` block. Long loops call this at each pass."""
    if getattr(_thread, "interrupted", False):
        raise KeyboardInterrupt


def _on_sigint(*_: object) -> NoReturn:
    _thread.interrupted = True
    raise KeyboardInterrupt
