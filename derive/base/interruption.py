"""Ctrl-C. The program leaves it to the system, as Python would wait for a long call into C to end."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


def end_at_once() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextmanager
def interruptible() -> Iterator[None]:
    """For work that must clean up: meanwhile it raises KeyboardInterrupt."""
    is_main = threading.current_thread() is threading.main_thread()
    if is_direct := is_main and signal.getsignal(signal.SIGINT) == signal.SIG_DFL:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        if is_direct:
            end_at_once()
