"""Where results and progress go."""

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from derive.base.errors import InputError, unknown
from derive.base.interruption import interruptible
from derive.base.notes import tell
from derive.cli.progress import quiet

REFUTED, BAD_INPUT, UNDECIDED, FAILED = 1, 2, 3, 4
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
_STREAM = re.compile(r"/dev/(std|fd/)|/proc/self/fd/")
_LONGEST_ON_A_TERMINAL = 50_000
# Endings that promise a format which nothing here writes.
_FOREIGN = {
    ".xlsx",
    ".xls",
    ".ods",
    ".tsv",
    ".docx",
    ".doc",
    ".odt",
    ".rtf",
    ".html",
    ".htm",
    ".xml",
    ".yaml",
    ".yml",
    ".parquet",
    ".jpg",
    ".jpeg",
    ".gif",
    ".eps",
    ".webp",
    ".tif",
    ".tiff",
    ".ipynb",
    ".zip",
    ".gz",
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
            if self.path.exists() and not os.access(self.path, os.W_OK):
                raise InputError(f"cannot write {self.path}: it is read-only")
            suffix = self.path.suffix.lower()
            if suffix == ".pdf" and "latex" in formats and "pdf" not in formats:
                raise InputError("for a PDF, write a .tex file and run pdflatex on it")
        is_foreign = self.path is not None and self.path.suffix.lower() in _FOREIGN
        self.is_misnamed = is_foreign or implied not in (None, "text", self.format)

    def require_other_than(self, other: Path | str | None, problem: str) -> None:
        if self.path and other and os.path.realpath(self.path) == os.path.realpath(other):
            raise InputError(problem)

    def fitted(self, report: str) -> str:
        """Only its beginning, if it would flood a terminal."""
        if (
            self.path is not None
            or len(report) <= _LONGEST_ON_A_TERMINAL
            or not sys.stdout.isatty()
        ):
            return report
        mention(
            [
                f"the formulas have {len(report):,} characters; give more parameters numbers, or write them to a file with -o"
            ]
        )
        return f"{report[: _LONGEST_ON_A_TERMINAL // 20].rpartition(' ')[0]} ..."

    def write(self, report: str | bytes | Iterator[str]) -> None:
        """A long report comes in parts. An image comes as bytes, and always has a path."""
        report = report.rstrip("\n") + "\n" if isinstance(report, str) else report
        if self.is_misnamed:
            endings = ", ".join(x for x, kind in _BY_SUFFIX.items() if kind == self.format)
            tell(
                f"{self.path} holds {self.format}, which its name does not say; end it in {endings}"
            )
        parts: Iterable[str | bytes] = [report] if isinstance(report, str | bytes) else report
        try:
            if self.path is None:
                if sys.stdout.isatty():
                    quiet()
                sys.stdout.writelines(map(str, parts))
                sys.stdout.flush()
            elif _STREAM.match(os.path.abspath(self.path)):
                _write(self.path, parts, "ab")
            elif self.path.exists() and not self.path.is_file():
                _write(self.path, parts)
            else:
                with interruptible():
                    _replace(Path(os.path.realpath(self.path)), parts)
        except BrokenPipeError:
            # The reader has seen enough; Python must not try to flush again on the way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except OSError as error:
            raise InputError(
                f"cannot write {self.path or 'the output'}: {error.strerror}"
            ) from None


def _write(path: Path, parts: Iterable[str | bytes], mode: str = "wb") -> None:
    with path.open(mode) as file:
        for part in parts:
            file.write(part.encode(errors="backslashreplace") if isinstance(part, str) else part)


def _replace(path: Path, parts: Iterable[str | bytes]) -> None:
    """The file is either whole or untouched. One that has other names or another owner is kept, and filled at the end."""
    old = path.stat() if os.path.lexists(path) else None
    can_swap = os.access(path.parent, os.W_OK)
    with tempfile.TemporaryDirectory(
        dir=path.parent if can_swap else None, prefix=".derive-"
    ) as folder:
        _write(draft := Path(folder, "draft"), parts)
        new = draft.stat()
        if not can_swap or (
            old and (old.st_nlink, old.st_uid, old.st_gid) != (1, new.st_uid, new.st_gid)
        ):
            shutil.copyfile(draft, path)
        else:
            draft.chmod((old or new).st_mode)
            draft.replace(path)


def mention(notes: list[str]) -> None:
    for note in notes:
        quiet()
        print(f"derive: {note}", file=sys.stderr)


def exit_status(outcomes: list[str]) -> int:
    if "unread" in outcomes:
        return BAD_INPUT
    return REFUTED if "refuted" in outcomes else UNDECIDED if "undecided" in outcomes else 0


def mention_doubt(is_certain: bool) -> None:
    mention(
        ["these numbers come from truncations of the chain, and are not certain"] * (not is_certain)
    )
