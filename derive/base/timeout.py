"""A time limit for pure-Python work that holds on every platform and in every thread."""

import ctypes
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from derive.base.errors import EvaluationError
from numeric.certain.turn import TURN

Result = TypeVar("Result")

_LOOK_SECONDS, _REPEAT_SECONDS, _LONGEST_UNCOUNTED_SECONDS = 0.01, 0.2, 60


class _TimeUp(BaseException):
    """Not an Exception, so that no handler inside SymPy swallows it."""


@dataclass
class _Limit:
    deadline: float
    time_up: type[BaseException]  # a class of its own, so that limits can nest


class _Watch:
    """One thread watches all the nested limits of another.

    Starting a thread under a limit could hang: an interruption may strike the new thread instead.
    """

    def __init__(self) -> None:
        self.limits: list[_Limit] = []
        self.lock, self.is_over = threading.Lock(), False
        self._worker = ctypes.c_ulong(threading.get_ident())

    def run(self) -> None:
        while not self.is_over:
            time.sleep(_LOOK_SECONDS)
            with self.lock:
                passed = [
                    limit
                    for limit in self.limits
                    if limit.deadline <= TURN.own_time(self._worker.value)
                ]
                if passed:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(
                        self._worker, ctypes.py_object(passed[0].time_up)
                    )
            time.sleep(_REPEAT_SECONDS * (bool(passed) and self._is_still_on(passed[0])))

    def _is_still_on(self, limit: _Limit) -> bool:
        time.sleep(_LOOK_SECONDS)
        return any(other is limit for other in self.limits)


class _QuietOnTimeUp:
    """Python reports an interruption that strikes a finalizer. It strikes again, so that is noise."""

    def __init__(self, report: Callable[[Any], object]) -> None:
        self._report = report

    def __call__(self, unraisable: Any) -> None:
        if not issubclass(unraisable.exc_type, _TimeUp):
            self._report(unraisable)


_watches = threading.local()


def now() -> float:
    """The clock of every time limit. Waiting for another thread's calculation does not count."""
    return TURN.own_time(threading.get_ident())


def uncounted(what: str, work: Callable[[], Result]) -> Result:
    """For a call into SymPy whose work cannot be counted. If that never ends, the user is told, and no other
    answer takes its place."""
    try:
        return within(_LONGEST_UNCOUNTED_SECONDS, work)
    except TimeoutError:
        raise EvaluationError(f"{what} was given up after {_LONGEST_UNCOUNTED_SECONDS} s") from None


def within(seconds: float, work: Callable[[], Result]) -> Result:
    """The result of ``work``; raises TimeoutError if it takes longer than ``seconds``.

    A call into C is not interrupted, so ``work`` must keep each of those short.
    """
    if seconds <= 0:
        raise TimeoutError
    watch = getattr(_watches, "current", None)
    if watch is None or not watch.limits:
        if not isinstance(sys.unraisablehook, _QuietOnTimeUp):
            sys.unraisablehook = _QuietOnTimeUp(sys.unraisablehook)
        watch = _watches.current = _Watch()
        threading.Thread(target=watch.run, daemon=True).start()
    limit, depth = (
        _Limit(now() + seconds, type("TimeUp", (_TimeUp,), {})),
        len(watch.limits),
    )
    try:
        try:
            watch.limits.append(limit)
            return work()
        finally:
            del watch.limits[depth:]
            with watch.lock:  # an interruption that is under way arrives here, inside the handler
                watch.is_over = not depth
    except limit.time_up:
        del watch.limits[depth:]
        watch.is_over = not depth
        raise TimeoutError from None
