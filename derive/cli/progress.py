"""Shows on standard error that work goes on: as a share where one is known, and else as the time taken."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_FIRST_SECONDS, _SECONDS_BETWEEN_LINES, _TICK = 2, 10, 0.2


class _Line:
    """On a terminal it is rewritten; in a log it is added now and then."""

    def __init__(self) -> None:
        self.text, self.is_over, self.is_shown = "working", threading.Event(), False
        self.lock = threading.Lock()

    def run(self) -> None:
        start, on_terminal = time.monotonic(), sys.stderr.isatty()
        due = start + _FIRST_SECONDS / (2 if on_terminal else 1)
        while not self.is_over.wait(_TICK):
            with self.lock:
                if (now := time.monotonic()) >= due and not self.is_over.is_set():
                    due, self.is_shown = (
                        now + (0 if on_terminal else _SECONDS_BETWEEN_LINES),
                        on_terminal,
                    )
                    line = f"{self.text} ({now - start:.0f} s)"
                    print(
                        f"\r\x1b[K{line}" if on_terminal else f"{line}\n",
                        end="",
                        file=sys.stderr,
                        flush=True,
                    )


_lines: list[_Line] = []


@contextmanager
def showing_progress() -> Iterator[None]:
    _lines.append(line := _Line())
    threading.Thread(target=line.run, daemon=True).start()
    try:
        yield
    finally:
        quiet()


def quiet() -> None:
    """For good, before anything else is printed."""
    while _lines:
        with (line := _lines.pop()).lock:
            line.is_over.set()
            print("\r\x1b[K" * line.is_shown, end="", file=sys.stderr, flush=True)


class Progress:
    def __init__(self, activity: str) -> None:
        self._activity = activity

    def __call__(self, done: int, total: int) -> None:
        for line in _lines:
            line.text = self._activity + (f": {100 * done // total}%" if done < total else "")
