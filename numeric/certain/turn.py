"""FLINT's precision is one for the whole process, so a calculation holds a lock from start to end."""

import os
import threading
import time

from flint import ctx

_USUAL_BITS = 53


class Turn:
    """A re-entrant lock that knows how long each thread has waited for it, and survives a fork."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        # By thread: the seconds that it has waited, and since when it is waiting now.
        self._waits: dict[int, tuple[float, float | None]] = {}

    def __enter__(self) -> None:
        if self._lock.acquire(blocking=False):
            return
        thread, start = threading.get_ident(), time.monotonic()
        before = self._waits.get(thread, (0.0, None))[0]
        try:
            self._waits[thread] = before, start
            self._lock.acquire()
        finally:
            self._waits[thread] = before + time.monotonic() - start, None

    def __exit__(self, *_: object) -> None:
        self._lock.release()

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
