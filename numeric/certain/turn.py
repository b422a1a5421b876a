"""FLINT's precision is one for the whole process, so a calculation holds a lock from start to end."""

import os
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from flint import ctx

from numeric.certain.scalars import working_precision

Result = TypeVar("Result")
_USUAL_BITS = 53


class Turn:
    """A re-entrant lock that knows how long each thread has waited for it, and survives a fork."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        # By thread: the seconds that it has waited, and since when it is waiting now.
        self._waits: dict[int, tuple[float, float | None]] = {}

    def run(self, bits: int, work: Callable[[], Result]) -> Result:
        """Does the work at that precision.

        It is no context manager, as only the lock's own ``with`` lets go wherever a time limit strikes.
        """
        thread, start = threading.get_ident(), time.monotonic()
        before = self._waits.get(thread, (0.0, None))[0]
        try:
            self._waits[thread] = before, start
            with self._lock:
                self._waits[thread] = before + time.monotonic() - start, None
                with working_precision(bits):
                    return work()
        finally:
            self._waits[thread] = self._waits.get(thread, (before, None))[0], None

    def own_time(self, thread: int) -> float:
        """A clock that stands still while that thread waits for its turn."""
        waited, since = self._waits.get(thread, (0.0, None))
        return (time.monotonic() if since is None else since) - waited

    def after_fork(self) -> None:
        """The thread that held the lock does not exist in the child, so it would never let go."""
        if self._lock.acquire(blocking=False):
            self._lock.release()
        else:
            self._lock, ctx.prec = threading.RLock(), _USUAL_BITS


TURN = Turn()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=TURN.after_fork)
