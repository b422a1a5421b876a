"""Reads a text file as people save it: with any line ending, and in UTF-8, -16 or -32."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from derive.base.errors import InputError
from derive.base.limits import LARGEST_FILE_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


_folder: ContextVar[Path | None] = ContextVar("folder", default=None)


@contextmanager
def paths_relative_to(folder: Path) -> Iterator[None]:
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def resolved(name: str) -> Path:
    """A path in a claims file starts from that file's folder."""
    return (_folder.get() or Path()) / os.path.expanduser(name)


def read_text(path: Path, most_bytes: int = LARGEST_FILE_BYTES, *, or_latin: bool = False) -> str:
    """With ``or_latin``, what is not UTF-8 is read as Latin-1: every code page has the same digits and commands."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > most_bytes:
        raise InputError(f"the file is larger than the limit of {most_bytes:,} bytes")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        if not (or_latin and _encoding(data) == "utf-8"):
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"line {line} is not in UTF-8 or UTF-16; save the file as UTF-8"
            ) from None
        text = data.decode("cp1252", errors="replace")
    # Ctrl-Z ends a file in some old Windows tools.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if 0 in data[:2]:  # UTF-16 without a mark, whose first character is ASCII
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"
