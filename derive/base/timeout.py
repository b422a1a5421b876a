"""A time limit for pure-Python work that holds on every platform and in every thread."""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")

_REPEAT_SECONDS = 0.2


class _TimeUp(BaseException):
    """Not an Exception, so that no handler inside SymPy swallows it."""


def _interrupt(thread: int, exception: type[BaseException]) -> None:
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(exception))


def within(seconds: float, work: Callable[[], Result]) -> Result:
    """The result of ``work``; raises TimeoutError if it takes longer than ``seconds``.

    A call into C is not interrupted, so ``work`` must keep each of those short.
    """
    if seconds <= 0:
        raise TimeoutError
    worker, finished, lock = threading.get_ident(), threading.Event(), threading.Lock()
    running = [True]
    time_up = type("TimeUp", (_TimeUp,), {})  # its own class, so that limits can nest

    def watch() -> None:
        pause = min(seconds, threading.TIMEOUT_MAX)
        while not finished.wait(pause):
            with lock:
                if not running[0]:
                    return
                _interrupt(worker, time_up)
            pause = _REPEAT_SECONDS

    try:
        try:
            threading.Thread(target=watch, daemon=True).start()
            return work()
        finally:
            running[0] = False
            with lock:  # an interruption that is under way arrives here, inside the handler
                finished.set()
    except time_up:  # type: ignore[misc]
        raise TimeoutError from None
