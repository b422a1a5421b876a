"""Where results and progress go."""

import os
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from derive.base.errors import InputError, unknown

REFUTED, BAD_INPUT, UNDECIDED = 1, 2, 3
_BY_SUFFIX = {
    ".json": "json",
    ".tex": "latex",
    ".md": "markdown",
    ".csv": "csv",
    ".txt": "text",
    ".png": "png",
    ".svg": "svg",
    ".pdf": "pdf",
}
ALL_FORMATS = ("text", "json", "latex", "markdown", "csv")


class Destination:
    """Checked before the work begins, so that a mistake in it costs nothing."""

    def __init__(
        self, path: Path | None, wanted: str | None, formats: tuple[str, ...] = ALL_FORMATS
    ) -> None:
        self.path = None if path is None or str(path) == "-" else path
        implied = _BY_SUFFIX.get(self.path.suffix.lower()) if self.path else None
        self.format = (wanted or (implied if implied in formats else None) or formats[0]).lower()
        if self.format not in formats:
            raise unknown("format", self.format, formats)
        if self.path is not None:
            if os.path.isdir(self.path):
                raise InputError(f"cannot write {self.path}: it is a folder")
            if not os.path.isdir(self.path.parent):
                raise InputError(f"cannot write {self.path}: there is no folder {self.path.parent}")
            if self.path.suffix.lower() == ".pdf" and "pdf" not in formats:
                raise InputError("for a PDF, write a .tex file and run pdflatex on it")

    def require_other_than(self, other: Path | None, problem: str) -> None:
        if self.path and other and os.path.realpath(self.path) == os.path.realpath(other):
            raise InputError(problem)

    def write(self, report: str | bytes | Iterator[str]) -> None:
        """A long report comes in parts. An image comes as bytes, and always has a path."""
        report = report.rstrip("\n") + "\n" if isinstance(report, str) else report
        parts: Iterable[str | bytes] = [report] if isinstance(report, str | bytes) else report
        try:
            if self.path is None:
                sys.stdout.writelines(map(str, parts))
                sys.stdout.flush()
            elif self.path.exists() and not self.path.is_file():
                _write(self.path, parts)
            else:
                _replace(self.path.resolve(), parts)
        except BrokenPipeError:
            # The reader has seen enough; Python must not try to flush again on the way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except OSError as error:
            raise InputError(
                f"cannot write {self.path or 'the output'}: {error.strerror}"
            ) from None


def _write(path: Path, parts: Iterable[str | bytes]) -> None:
    with path.open("wb") as file:
        for part in parts:
            file.write(part.encode(errors="backslashreplace") if isinstance(part, str) else part)


def _replace(path: Path, parts: Iterable[str | bytes]) -> None:
    """The file is either whole or untouched."""
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".derive-") as folder:
        draft = Path(folder, "draft")
        _write(draft, parts)
        if path.exists():
            draft.chmod(path.stat().st_mode)
        draft.replace(path)


class Progress:
    """Shows on a terminal once the work has taken a moment; in a log, as a line now and then."""

    def __init__(self, activity: str, quiet_seconds: float = 30) -> None:
        self._activity, self._on_terminal = activity, sys.stderr.isatty()
        self._due = time.monotonic() + (0.5 if self._on_terminal else quiet_seconds)

    def __call__(self, done: int, total: int) -> None:
        if done >= total:
            print("\r\x1b[K" * self._on_terminal, end="", file=sys.stderr, flush=True)
        elif (now := time.monotonic()) >= self._due:
            self._due = now + (0.1 if self._on_terminal else 10)
            line = f"{self._activity}: {100 * done // total}%"
            print(
                f"\r\x1b[K{line}" if self._on_terminal else f"{line}\n",
                end="",
                file=sys.stderr,
                flush=True,
            )


def mention(notes: list[str]) -> None:
    for note in notes:
        print(f"derive: {note}", file=sys.stderr)


def exit_status(outcomes: list[str]) -> int:
    if "unread" in outcomes:
        return BAD_INPUT
    return REFUTED if "refuted" in outcomes else UNDECIDED if "undecided" in outcomes else 0


def mention_doubt(is_certain: bool) -> None:
    mention(
        ["these numbers come from truncations of the chain, and are not certain"] * (not is_certain)
    )
